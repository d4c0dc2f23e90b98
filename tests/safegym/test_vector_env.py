import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from scipy import stats

import safegym

ID = "safegym:TwoRobotCBF-v0"


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("extra", [{}, {"sensing_noise": 0.05, "actuation_noise": 0.1, "delay": 2}])
def test_it_matches_single_environments_through_autoresets(mode, extra):
    arguments = {"horizon": 15, "starts": "near-barrier", **extra}
    native = gymnasium.make_vec(ID, 9, autoreset_mode=mode, **arguments)
    singles = gymnasium.make_vec(ID, 9, "sync", {"autoreset_mode": mode}, **arguments)
    assert isinstance(native, safegym.TwoRobotVectorEnv)
    observations = native.reset(seed=5)[0]
    np.testing.assert_array_equal(observations, singles.reset(seed=5)[0])
    collisions = 0
    for _ in range(60):
        actions = -np.sign(observations[:, :2])
        ours, theirs = native.step(actions), singles.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_array_equal(own, other)
        for index in np.flatnonzero(theirs[4].get("_final_obs", [])):
            np.testing.assert_array_equal(
                ours[4]["final_obs"][index], theirs[4]["final_obs"][index]
            )
        observations, collisions = ours[0], collisions + ours[2].sum()
    assert collisions > 0


def test_reset_mask_restarts_only_some():
    envs = gymnasium.make_vec(ID, 3, autoreset_mode=AutoresetMode.DISABLED, max_episode_steps=1)
    envs.reset(seed=0)
    before, _, _, truncated, _ = envs.step(np.zeros((3, 2)))
    assert truncated.all()
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((3, 2)))
    state = [5, 5, 0, 0, 0, 0]
    after, _ = envs.reset(options={"reset_mask": np.array([False, True, False]), "state": state})
    np.testing.assert_array_equal(after, [before[0], state, before[2]])


def test_uniform_starts_are_uniform_outside_the_failure_set():
    starts, _ = gymnasium.make_vec(ID, 200_000).reset(seed=0)
    assert np.hypot(starts[:, 0], starts[:, 1]).min() > 1
    assert stats.kstest(starts[:, 3], stats.uniform(-1, 2).cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(starts.T) - np.eye(6)).max() < 0.01
    assert (safegym.barrier(starts) < 0).mean() == pytest.approx(0.00156, abs=0.0003)


def test_near_barrier_starts_are_the_uniform_ones_in_the_band():
    near, _ = gymnasium.make_vec(ID, 3000, starts="near-barrier").reset(seed=0)
    uniform, _ = gymnasium.make_vec(ID, 500_000).reset(seed=10**6)
    in_band = uniform[np.abs(safegym.barrier(uniform) - 0.25) < 0.25]
    assert np.abs(safegym.barrier(near) - 0.25).max() < 0.25
    assert stats.ks_2samp(np.hypot(*near.T[:2]), np.hypot(*in_band.T[:2])).pvalue > 1e-3


def test_the_vector_shield_is_the_single_one():
    native = safegym.VectorShield(gymnasium.make_vec(ID, 8, starts="near-barrier"))
    singles = gymnasium.make_vec(ID, 8, "sync", wrappers=[safegym.Shield], starts="near-barrier")
    actions = -np.sign(native.reset(seed=1)[0][:, :2])
    singles.reset(seed=1)
    np.testing.assert_array_equal(native.step(actions)[0], singles.step(actions)[0])
