import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from scipy import stats

from benchmarks import models
from tests.harness.simulation.testers.test_attackers import SPACES
from tests.systems import Drift, drift, ledge


class InADict(gymnasium.ObservationWrapper):
    def __init__(self):
        super().__init__(Drift())
        self.observation_space = spaces.Dict({"x": spaces.Box(-9, 9, (1,))})

    def observation(self, observation):
        return {"x": observation.astype(np.float32)}


def in_a_dict(**changes):
    def set_state(env, state):
        env.unwrapped.x = state
        return {"x": state}

    return drift(env=InADict, set_state=set_state, **changes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "system",
    [drift(0.01), in_a_dict(), ledge(*SPACES["multi"], horizon=3), models.air3d().system()],
)
def test_the_adversary_env_passes_both_checkers(system):
    from stable_baselines3.common import env_checker

    check_env(system.adversary_env())
    env_checker.check_env(system.adversary_env())


def test_the_reward_is_for_new_ground_and_for_failure():
    env = drift(horizon=6).adversary_env()
    env.reset(options={"state": [0.65]})
    steps = [env.step([action])[1:] for action in (1, -1, 1, 1, 1)]
    assert [reward > 1e-9 for reward, *_ in steps] == [True, False, False, True, True]
    assert steps[-1][0] > 1
    assert steps[-1][1:] == (True, False, {"failed": True})
    env.reset(options={"state": [0.1]})
    assert [env.step([0])[3] for _ in range(6)] == [False] * 5 + [True]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("system", [ledge(horizon=4), drift(horizon=4)], ids=["batch", "copies"])
def test_the_vector_form_fails_as_often_as_the_system(system, mode):
    envs, failures, runs = system.adversary_env(16, autoreset_mode=mode), 0, 0
    envs.reset(seed=0)
    for _ in range(400):
        seen, _, terminated, truncated, _ = envs.step(np.ones((16, 1)))
        failures, runs = failures + terminated.sum(), runs + (terminated | truncated).sum()
        assert seen.shape == (16, 1)
    assert stats.binomtest(int(failures), int(runs), 0.4 / 0.9).pvalue > 0.001


def test_each_of_the_vector_forms_runs_has_its_own_subject():
    class Tiring:
        steps = 0

        def __call__(self, observation):
            self.steps += 1
            return [1.0 if self.steps == 1 else 0.0]

    envs = drift(subject=Tiring(), disturbance=spaces.Box(-1, 1, (1,))).adversary_env(3)
    for _ in range(2):
        envs.reset(options={"state": [0.2]})
        assert [envs.step(np.zeros((3, 1)))[0] for _ in range(2)][-1] == pytest.approx(0.3)


def test_a_final_observation_is_found_by_its_environment():
    envs = in_a_dict(horizon=1).adversary_env(2, autoreset_mode="SameStep")
    envs.reset(options={"state": [[0.2], [0.5]]})
    final = envs.step(np.ones((2, 1)))[-1]["final_obs"]
    assert [each["x"][0] for each in final] == pytest.approx([0.3, 0.6])


@pytest.mark.parametrize("system", [drift(horizon=5), models.air3d().system()])
def test_a_reset_mask_leaves_the_other_runs_going(system):
    masked, plain = system.adversary_env(3), system.adversary_env(3)
    actions = np.zeros(masked.action_space.shape, masked.action_space.dtype)
    before, _ = masked.reset(seed=0)
    plain.reset(seed=0)
    after, _ = masked.reset(options={"reset_mask": np.array([True, False, False])})
    assert (after != before).any(axis=1).tolist() == [True, False, False]
    np.testing.assert_array_equal(masked.step(actions)[0][1:], plain.step(actions)[0][1:])
    with pytest.raises(ValueError, match="reset_mask must be 3 booleans"):
        masked.reset(options={"reset_mask": [0, 1]})
