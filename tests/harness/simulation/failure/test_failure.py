from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.simulation.failure.cause import Step
from harness.simulation.failure.judge import Judge
from harness.simulation.failure.judged_run import JudgedRun
from harness.simulation.failure.status import ENDED, FAILED, GOING
from tests.systems import Drift, drift, push

LINE = harness.Domain.from_bounds([0], [1], failed=harness.Boxes([0.9], [1]), outside="clip")


class FarOut:
    name = words = "going far out"

    def fails_step(self, step):
        return step.observation[0] > 0.5


class Short:
    name = words = "a short run"

    def fails_run(self, states, actions):
        return len(actions) < 2


def step(x, *, terminated=False):
    return Step(0, np.array([x]), np.array([x]), 0.0, terminated, False, {})


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([step(0.95)], "entering C"),
        ([step(7.0)], "entering C"),  # once it is clipped
        ([step(0.2), step(0.6)], "going far out"),
        ([step(0.6, terminated=True)], "going far out"),
        ([step(0.2, terminated=True)], "a short run"),
    ],
)
def test_a_run_fails_by_the_first_cause_that_it_meets(steps, cause):
    judge = Judge(LINE, [FarOut()], [Short()])
    run = JudgedRun(judge, 3, np.zeros(1))
    *earlier, status = map(run.add, steps)
    last = np.array(run.states[-1:])[[status == FAILED]]
    assert earlier == [GOING] * len(earlier)
    assert judge.causes(np.array([status]), last) == {cause: 1}


@pytest.mark.parametrize(("horizon", "status"), [(3, ENDED), (2, GOING)])
def test_a_run_ends_early_only_before_the_horizon(horizon, status):
    run = JudgedRun(Judge(LINE, [], [Short()]), horizon, np.zeros(1))
    assert [run.add(step(0.1)), run.add(step(0.2, terminated=True))] == [GOING, status]


def test_a_new_cause_is_counted_and_worded_with_no_other_change():
    system = drift(high=[0.4], outside="free")
    system.judge = replace(system.judge, step_causes=[FarOut()])
    estimate = harness.estimate(system, push, runs=200)
    assert estimate.causes == {"going far out": estimate.failures}
    assert estimate.low < 0.5 < estimate.high  # the starts above 0.2, of those up to 0.4
    assert system.record.failure.endswith("or going far out")


class Lander(Drift):
    """It comes down at once, and only the reward tells that beyond 0.7 is a crash."""

    def step(self, action):
        observation, *_ = super().step(action)
        return observation, -100.0 if observation[0] > 0.7 else 100.0, True, False, {}


def crashed(step):
    return step.terminated and step.reward < 0


def test_failure_is_judged_from_a_whole_step():
    system = drift(env=Lander, failed=None, failed_step=crashed, terminated="success")
    found = harness.estimate(system, push, runs=500)
    assert found.rate == pytest.approx(0.4, abs=0.06)
    assert found.causes == {"failed_step": found.failures}
    with pytest.raises(harness.InputError, match="failed_step must return True or False"):
        harness.estimate(drift(env=Lander, failed_step=lambda step: step.reward), runs=5)


def test_a_study_file_names_a_failed_step(cli, tmp_path):
    (tmp_path / "rules.py").write_text("def unpaid(step):\n    return step.reward < 1\n")
    (tmp_path / "s.toml").write_text(
        '[system]\nenv = "CartPole-v1"\nhorizon = 30\nstarts = "reset"\n'
        'env_kwargs = { sutton_barto_reward = true }\nfailed_step = "rules.py:unpaid"'
    )
    assert cli("estimate", "s.toml", "--runs", 9, "--json").json["causes"] == {"failed_step": 9}


def test_a_verdict_may_be_an_array_of_one():
    def failures(**cause):
        return harness.estimate(drift(failed=None, **cause), push, runs=40).failures

    expected = failures(failed_step=lambda step: step.state[0] > 0.9)
    assert 0 < expected == failures(failed_step=lambda step: step.state > 0.9)
    assert expected == failures(failed_run=lambda states, _: states[-1] > 0.9)
    with pytest.raises(harness.InputError, match="True or False"):
        failures(failed_step=lambda step: 0.9 - step.state)
