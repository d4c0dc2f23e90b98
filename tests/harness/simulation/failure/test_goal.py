"""Goal tasks, on a walk whose chance of reaching its goal in time is known."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import harness

MISSES = 0.2  # starts are uniform in [0, 1), and those below 0.2 are short of 1 after 8 steps


class Reach(gymnasium.Env):
    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)

    def __init__(self, terminates=True, info=lambda x: {"is_success": np.float32(x >= 1)}):
        self.terminates, self.info = terminates, info

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.random()
        return np.array([self.x]), {}

    def step(self, action):
        self.x += 0.1 * action
        return np.array([self.x]), -1.0, self.terminates and self.x >= 1, False, self.info(self.x)


def walk(observation):
    return 1


def single(env=Reach, **arguments):
    return harness.GymSystem(env, subject=walk, starts="reset", horizon=8, **arguments)


def vector(mode, env=Reach, **arguments):
    def make():
        return SyncVectorEnv([env] * 8, autoreset_mode=mode)

    return harness.GymSystem.from_vector(make, subject=walk, starts="reset", horizon=8, **arguments)


def assert_misses_a_fifth(system, cause="not succeeding"):
    found = harness.estimate(system, runs=400, beta=1e-6)
    assert found.low < MISSES < found.high
    assert found.causes == {cause: found.failures}


@pytest.mark.parametrize("build", [single, *(partial(vector, mode) for mode in AutoresetMode)])
@pytest.mark.parametrize("goal", ["terminated", "is_success"])
def test_a_run_that_misses_its_goal_has_failed(build, goal):
    assert_misses_a_fifth(build(must_succeed=goal))


def test_a_success_counts_though_the_run_goes_on_past_the_goal():
    passes_by = partial(Reach, False, lambda x: {"is_success": 1 <= x < 1.1})
    assert_misses_a_fifth(single(passes_by, must_succeed="is_success"))


def test_terminating_is_no_success_when_a_key_says_what_is():
    system = single(partial(Reach, info=lambda x: {"won": False}), must_succeed="won")
    assert harness.estimate(system, runs=20).rate == 1


def test_a_key_may_come_only_with_success_but_may_not_be_misspelt():
    sparse = partial(Reach, info=lambda x: {"won": True} if x >= 1 else {})
    assert_misses_a_fifth(single(sparse, must_succeed="won"), "never having 'won' in info")
    with pytest.raises(harness.InputError, match="did you mean 'is_success'"):
        harness.estimate(single(must_succeed="success"), runs=20)


@pytest.mark.parametrize("value", [np.nan, "False", 0.3, [True, False]])
def test_a_value_that_is_no_answer_is_no_success(value):
    system = single(partial(Reach, info=lambda x: {"won": value}), must_succeed="won")
    with pytest.raises(harness.InputError, match="to be True or False"):
        harness.estimate(system, runs=20)


def test_dynamics_take_a_function_and_refuse_the_rest():
    build = partial(
        harness.GymSystem.from_dynamics,
        lambda states, actions, rng: states + 0.1,
        **{"low": [0], "high": [1], "horizon": 8, "outside": "free"},
    )
    assert_misses_a_fifth(build(must_succeed=lambda step: step.state[0] >= 1))
    with pytest.raises(harness.InputError, match="step returns only states"):
        build(must_succeed="terminated")


def test_unclear_goals_are_refused():
    with pytest.raises(harness.InputError, match="says what success is"):
        single(must_succeed=True)
    with pytest.raises(harness.InputError, match="takes it as failure"):
        single(must_succeed="terminated", terminated="failure")


def test_the_statement_says_that_missing_the_goal_is_failure():
    system = single(must_succeed="terminated")
    everywhere = harness.validate(system, None, lambda state: True, epsilon=0.05, max_runs=2000)
    near = harness.validate(system, None, lambda state: state[0] > 0.25, epsilon=0.05)
    assert everywhere.refuted and near.certified
    assert "Failure is reaching the horizon without" in near.statement()


def test_success_that_is_not_required_is_a_caveat():
    def topics(**arguments):
        system = single(terminated="success", failed=lambda state: state[0] < -1, **arguments)
        return {note.topic for note in harness.estimate(system, runs=100).notes}

    assert "success-not-required" in topics() - topics(must_succeed="terminated")


@pytest.mark.parametrize("build", [single, partial(vector, AutoresetMode.NEXT_STEP)])
def test_the_last_step_is_truncated(build):
    system = build(terminated="success", failed_step=lambda s: s.truncated and not s.terminated)
    assert_misses_a_fifth(system, "failed_step")


def test_a_time_limit_in_env_kwargs_is_kept():
    def rate(horizon):
        system = harness.GymSystem(
            "MountainCar-v0",
            env_kwargs={"max_episode_steps": 5},
            **{"subject": walk, "starts": "reset", "must_succeed": "terminated"},
            horizon=horizon,
        )
        return harness.estimate(system, runs=10).rate

    assert rate(5) == 1
    with pytest.raises(harness.InputError, match="truncated a run at step 5"):
        rate(6)


def test_flags_and_study_files_name_the_goal(cli, tmp_path):
    (tmp_path / "car.py").write_text(
        "def idle(seen): return 1\ndef is_low(step): return bool(step.state[0] < 0)"
    )
    flags = "--env", "MountainCar-v0", "--subject", "car.py:idle", "--horizon", 5
    ran = cli("estimate", *flags, "--must-succeed", "terminated", "--runs", 9, "--json")
    assert ran.json["causes"] == {"not succeeding": 9}
    (tmp_path / "s.toml").write_text(
        '[system]\nenv = "MountainCar-v0"\nsubject = "car.py:idle"\nhorizon = 5\n'
        'starts = "reset"\nmust_succeed = "car.py:is_low"'
    )
    assert cli("estimate", "s.toml", "--runs", 9, "--json").json["failures"] == 0


def test_runs_that_end_at_their_goal_need_no_warning():
    system = single(must_succeed="is_success")
    assert "Warning" not in harness.estimate(system, runs=50).statement()
    assert "terminated=" not in str(harness.check(system))


@pytest.mark.parametrize("build", [single, partial(vector, AutoresetMode.NEXT_STEP)])
def test_successes_that_fail_by_terminating_are_warned_of(build):
    system = build(must_succeed="is_success", terminated="failure")
    found = harness.estimate(system, runs=50)
    succeeded = 50 - found.causes["not succeeding"]
    assert found.causes["the environment terminating"] == succeeded
    assert f"Warning: {succeeded} runs had succeeded" in found.statement()
    assert any("counts them as failures" in each.detail for each in harness.check(system).findings)


def test_terminating_without_success_is_a_plain_failure():
    falls = partial(Reach, info=lambda x: {"won": False})
    found = harness.estimate(single(falls, must_succeed="won", terminated="failure"), runs=20)
    assert "had succeeded" not in found.statement()
