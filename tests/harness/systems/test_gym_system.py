import random

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import agents
import harness
import safegym
from agents.bundled import ADVERSARY
from harness import InputError
from tests.systems import Drift, Jitter, drift, line, push, retreat, set_x, stored_form

ID = "safegym:TwoRobotCBF-v0"


def rate(system, tester=push, runs=1000):
    return harness.estimate(system, tester, runs=runs).rate


@pytest.mark.parametrize("copies", [1, 7])
def test_the_rate_is_the_closed_form_one(copies):
    assert rate(drift(copies=copies)) == pytest.approx(0.3 / 0.9, abs=0.05)


def test_leaving_the_box_is_unsafe_unless_clipped():
    assert rate(drift(), retreat) == 0
    assert rate(drift(outside=None), retreat) == pytest.approx(0.3 / 0.9, abs=0.05)


def test_failure_is_judged_before_the_clip():
    assert rate(drift(failed=lambda state: state[0] > 1.2)) == pytest.approx(0.1, abs=0.03)


def test_a_periodic_dimension_wraps():
    system = drift(outside=None, periodic=[0], failed=harness.Boxes([0.7], [0.9]))
    assert rate(system, retreat) == pytest.approx(0.3 / 0.8, abs=0.05)
    result = harness.validate(system, None, harness.Boxes([0], [0.2]), epsilon=0.1)
    assert result.safe_set.contains([[1.1], [-0.9], [1.5]]).tolist() == [True, True, False]


class Ending(Drift):
    def step(self, action):
        observation, *_ = super().step(action)
        return observation, 0.0, bool(self.x[0] > 1), False, {"over": self.x[0] > 1}


@pytest.mark.parametrize(
    "how",
    [{"failed_info": "over"}, {"failed_info": lambda i: i["over"]}, {"terminated": "failure"}],
)
def test_failure_from_info_or_termination(how):
    assert rate(drift(env=Ending, failed=None, **how)) == pytest.approx(0.3, abs=0.05)


def test_termination_is_not_taken_for_failure_but_is_mentioned():
    estimate = harness.estimate(drift(env=Ending, failed=lambda _: False), push, runs=100)
    assert estimate.rate == 0
    assert "terminated by the environment" in estimate.notes[0]


def test_a_subject_is_disturbed_by_the_tester_or_left_alone():
    half = spaces.Box(-0.5, 0.5, (1,))
    assert rate(drift(subject=push), None) == pytest.approx(0.3 / 0.9, abs=0.05)
    disturbed = drift(subject=push, disturbance=half)
    assert rate(disturbed, lambda _: [-0.5]) == pytest.approx(0.15 / 0.9, abs=0.04)
    jam = drift(
        subject=push,
        disturbance=spaces.Discrete(2),
        disturb=lambda _, a, jammed: np.multiply(a, 1 - jammed),
    )
    assert rate(jam, lambda _: 1) == 0
    with pytest.raises(InputError, match="action 2 is not in Discrete"):
        rate(jam, lambda _: 2)


def test_a_subject_with_memory_is_reset_and_not_shared_between_copies():
    class PushesOnce:
        def reset(self):
            self.left = 1.0

        def __call__(self, observation):
            action, self.left = np.array([self.left]), 0.0
            return action

    assert rate(drift(subject=PushesOnce(), copies=5), None) == pytest.approx(0.1 / 0.9, abs=0.03)


def test_the_native_batch_gives_what_single_environments_give(monkeypatch):
    monkeypatch.setattr("harness.jobs.validate.validate.thorough_digest", lambda _: "same runs")

    def charge(observation):
        return -np.sign(observation[:2])

    results = []
    for wrap in (lambda env: env, gymnasium.Wrapper):
        system = harness.GymSystem(lambda wrap=wrap: wrap(gymnasium.make(ID, actuation_noise=0.1)))
        results.append(harness.validate(system, charge, lambda _: True, epsilon=0.1))
        assert (system.native_batch is None) == (wrap is gymnasium.Wrapper)
    assert len(results[0].counterexamples) > 3
    assert stored_form(results[0].counterexamples) == stored_form(results[1].counterexamples)


def test_wrappers_are_not_bypassed():
    shielded = harness.GymSystem(lambda: safegym.Shield(gymnasium.make(ID)))
    assert rate(shielded, "predictive-unshielded", runs=40) == 0


def test_anything_with_predict_is_called_on_batches():
    class Policy:
        def __init__(self):
            self.sizes = []

        def predict(self, observations, deterministic):
            self.sizes.append(len(observations))
            return np.ones((len(observations), 1)), None

    policy = Policy()
    assert rate(drift(copies=50), policy) == rate(drift())
    assert max(policy.sizes) == 50


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"set_state": lambda env, state: state}, "reads back as"),
        (
            {"set_state": lambda env, state: set_x(env, state) is None or None},
            "return the observation",
        ),
        ({"get_state": lambda env: [0, 0]}, "get_state returned shape"),
        ({"failed": None}, "what failure is"),
        ({"failed": lambda state: state[3]}, "IndexError"),
        ({"failed_info": "crashed"}, "info has no 'crashed'"),
        ({"low": [2]}, "low must be less"),
        ({"high": [np.inf]}, "finite"),
        ({"periodic": [1]}, "periodic must list"),
        ({"horizon": 0}, "horizon"),
        ({"env": "Nowhere-v0"}, "cannot make"),
        ({"env": lambda: gymnasium.wrappers.TimeLimit(Drift(), 2)}, "truncated a run at step 2"),
        ({"env": lambda shared=Drift(): shared, "copies": 2}, "share nothing"),  # noqa: B008
    ],
)
def test_a_badly_described_system_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        rate(drift(**changes))


@pytest.mark.parametrize("copies", [1, 4])
@pytest.mark.parametrize(
    ("action", "complaint"),
    [([np.nan], "NaN"), ([0, 0], "shape"), (0.5, "shape"), ("left", "numbers"), (None, "shape")],
)
def test_a_bad_action_is_refused_at_once(copies, action, complaint):
    calls = []
    with pytest.raises(InputError, match=complaint):
        rate(drift(copies=copies), lambda _: calls.append(1) or action)
    assert len(calls) <= 3 * copies


def test_a_shielded_nan_is_not_clipped_into_a_number(robots):
    import agents

    with pytest.raises(InputError, match="NaN"):
        rate(robots, agents.make(lambda _: [np.nan, 0], shielded=True), runs=5)


def test_check_finds_each_fault():
    def problem(system, tester=None):
        return [
            (f.check, f.status) for f in harness.check(system, tester).findings if f.status != "ok"
        ]

    unseeded = np.random.default_rng(0)
    assert problem(drift(noise=0.1), Jitter()) == []
    assert problem(drift(set_state=lambda env, state: state)) == [("state can be set", "error")]
    assert problem(drift(set_state=lambda env, s: set_x(env, s)[:0])) == [("observations", "error")]
    assert problem(drift(), lambda _: [1, 1]) == [("runs", "error")]
    wild = drift(trouble=lambda env: setattr(env, "x", env.x + 0.01 * unseeded.random()))
    assert problem(wild) == [("system follows its seed", "error")]
    assert problem(drift(), lambda _: [random.SystemRandom().random()]) == [
        ("tester follows its seed", "warning")
    ]
    assert problem(drift(env=Ending, failed=lambda _: False), push) == [("how runs end", "warning")]


def test_the_theory_is_kept_with_the_system():
    record = drift(theory=lambda state: 0.6 - state[0]).record
    assert record.theory.at(record.domain, line()) == pytest.approx(0.6 - line()[:, 0], abs=1e-3)


def test_actions_reach_the_environment_in_its_own_dtype():
    class Strict(Drift):
        def step(self, action):
            assert self.action_space.contains(action)
            return super().step(action)

    for arguments in ({}, {"copies": 3}, {"subject": retreat, "disturbance": Drift.action_space}):
        assert rate(drift(env=Strict, **arguments), Jitter(-1, 0), runs=10) == 0


def test_a_subject_may_be_a_path(tmp_path):
    world = {"env_kwargs": {"horizon": 10, "max_offset": 1.2}}
    rates = [
        harness.estimate(
            harness.GymSystem("safegym:TwoRobotCBF-v0", subject=subject, **world), runs=60
        ).rate
        for subject in (ADVERSARY, str(ADVERSARY), agents.make(ADVERSARY))
    ]
    assert rates[0] == rates[1] == rates[2] > 0
    with pytest.raises(harness.InputError, match="nor a file"):
        harness.GymSystem("safegym:TwoRobotCBF-v0", subject=tmp_path / "missing.zip")
