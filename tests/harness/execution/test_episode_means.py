"""Mean returns and episode lengths, against a countdown whose means are known."""

from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv

import harness
from harness.execution.rollout_buffer import RolloutBuffer
from tests.systems import still


class Countdown(gymnasium.Env):
    """From x in [0, 4) it ends after ceil(x) steps, each of which pays 2 + the action."""

    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)

    def __init__(self, pay=float):
        self.pay = pay

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return put(self, [self.np_random.uniform(0, 4)]), {}

    def step(self, action):
        self.x -= 1
        return np.array([self.x]), self.pay(2 + action), self.x <= 0, False, {}


def put(env, state):
    env.unwrapped.x = float(state[0])
    return np.array(state)


BOX = {"low": [0], "high": [4], "outside": "free", "horizon": 3, "must_succeed": "terminated"}


def single(env=Countdown, subject=lambda seen: 1, **more):
    access = {"set_state": put, "get_state": lambda env: [env.unwrapped.x]}
    return harness.GymSystem(env, subject=subject, **access, **BOX, **more)


def vector():
    return harness.GymSystem.from_vector(
        lambda: SyncVectorEnv([Countdown] * 8),
        set_states=lambda envs, states: np.array(list(map(put, envs.envs, states))),
        get_states=lambda envs: [[env.x] for env in envs.envs],
        subject=lambda seen: 1,
        **BOX,
    )


def assert_means(result, length=(1 + 2 + 3 + 3) / 4):
    error = 5 * 0.83 / np.sqrt(result.episode_means.runs)  # five standard errors
    assert result.mean_episode_length == pytest.approx(length, abs=error)
    assert result.mean_return == pytest.approx(3 * result.mean_episode_length)


@pytest.mark.parametrize("build", [single, partial(single, copies=7), vector])
def test_every_way_of_running_gives_the_means(build):
    assert_means(found := harness.estimate(build(), runs=500))
    assert found.summary()["mean_return"] == found.mean_return and "mean return" in str(found)


def test_each_job_says_which_runs_they_are_of(rough_learning, tmp_path):
    harness.quantify(single(), epsilon=0.05, max_runs=1500, out=tmp_path)
    assert_means(learned := harness.load(tmp_path))
    assert "runs from all starts" in str(learned)
    claimed = harness.validate(single(), None, harness.Boxes([1.1], [1.9]), epsilon=0.1)
    assert (claimed.mean_return, claimed.mean_episode_length) == (6, 2)
    change = harness.compare(single(), single(subject=lambda seen: 0), max_runs=300, search_runs=0)
    length = change.mean_episode_length["old"]
    assert change.mean_return == pytest.approx({"old": 3 * length, "new": 2 * length})


@pytest.mark.parametrize(
    ("pay", "each"), [(lambda r: np.array([r]), 3), (lambda r: None, None), (np.ones, None)]
)
def test_odd_rewards_stop_no_job(pay, each):
    found = harness.estimate(single(partial(Countdown, pay)), runs=20)
    assert found.mean_return == (each and pytest.approx(each * found.mean_episode_length))


def test_a_system_without_rewards_has_none():
    found = harness.estimate(still(lambda states: states[:, 0] > 0.5), runs=20)
    assert found.mean_return is None and "mean return" not in str(found)


@pytest.mark.parametrize("is_older", [False, True])
def test_they_survive_resuming(is_older, tmp_path, monkeypatch):
    whole, outcomes, made = harness.estimate(single(), runs=400), RolloutBuffer.outcomes, []

    def until_interrupted(buffer, request, judge):
        if "estimating" in request.label and sum(made) > 20:
            raise KeyboardInterrupt
        made.append(len(request) * ("estimating" in request.label))
        found = outcomes(buffer, request, judge)
        return replace(found, returns=None) if is_older else found

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RolloutBuffer, "outcomes", until_interrupted)
        patch.setattr("harness.execution.simulator.Simulator.max_task", lambda *_: 10)
        harness.estimate(single(), runs=400, out=tmp_path)
    resumed = harness.estimate(single(), runs=400, out=tmp_path)
    assert resumed.episode_means.runs == 400 - is_older * sum(made)
    assert_means(resumed)
    assert is_older or resumed.episode_means == whole.episode_means


@pytest.mark.slow
def test_workers_give_the_same():
    run = partial(harness.estimate, single(), runs=200)
    assert run(workers=2).episode_means == run().episode_means
