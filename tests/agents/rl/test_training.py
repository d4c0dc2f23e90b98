import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import harness
from agents.rl.starts import training_starts
from agents.rl.training import collision_rates
from agents.rl.vec_env import VecEnvAdapter
from agents.shielded import Shielded
from tests.systems import COARSE

ID = "safegym:TwoRobotCBF-v0"


def test_the_adapter_behaves_as_sb3s_own_vec_env():
    arguments = {"horizon": 8, "starts": "near-barrier"}
    ours = VecEnvAdapter(
        gymnasium.make_vec(ID, 6, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
    )
    theirs = DummyVecEnv([lambda: gymnasium.make(ID, **arguments)] * 6)
    ours.seed(3), theirs.seed(3)
    observations, endings = ours.reset(), set()
    np.testing.assert_array_equal(observations, theirs.reset())
    for _ in range(40):
        actions = -np.sign(observations[:, :2])
        (*own, own_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        for mine, expected in zip(own, other, strict=True):
            np.testing.assert_array_equal(mine, expected)
        for index in np.flatnonzero(own[2]):
            for key in ("terminal_observation", "TimeLimit.truncated"):
                np.testing.assert_array_equal(own_infos[index][key], other_infos[index][key])
            endings.add(own_infos[index]["TimeLimit.truncated"])
        observations = own[0]
    assert endings == {True, False}


@pytest.mark.slow
def test_train_save_load_and_quantify(cli, tmp_path, robots):
    flags = ["--steps", 150_000, "--unshielded", "--checkpoint-every", 8192, "--width", 32]
    ran = cli("train", "--out", "ppo", *flags, "--evaluation-runs", 2000, "--json")
    assert set(ran.json["collision_rates"]) == {"trained", "predictive-unshielded"}
    untrained = harness.estimate(robots, "ppo/checkpoints/step-8192.zip", runs=2000)
    assert ran.json["collision_rates"]["trained"]["low"] > 3 * untrained.high

    rates = [
        harness.estimate(robots, f"ppo/{name}", runs=2000).rate
        for name in ("model.zip", "policy.npz")
    ]
    assert rates[0] == pytest.approx(rates[1], abs=0.005)
    shielded = agents.make("ppo/model.zip", shielded=True)
    assert harness.quantify(robots, shielded, epsilon=0.05, delta=COARSE).certified
    assert "not empty" in cli("train", "--out", "ppo").err


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", 8192), ("sac", 1024)])
def test_the_seed_fixes_the_policy_and_the_shield_travels_with_it(algorithm, steps, tmp_path):
    options = {
        "algorithm": algorithm,
        "steps": steps,
        "starts": "near-barrier",
        "evaluation_runs": 50,
    }
    weights = []
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        agents.train(tmp_path / name, seed=seed, **options)
        weights.append(np.load(tmp_path / name / "policy.npz")["weight0"])
    assert np.array_equal(weights[0], weights[1])
    assert not np.array_equal(weights[0], weights[2])
    assert isinstance(agents.make(tmp_path / "a" / "model.zip"), Shielded)
    assert isinstance(agents.make(tmp_path / "a"), Shielded)


def test_starts_near_a_stored_sets_boundary(robots, tmp_path):
    claim = harness.Boxes([6, -10, -1, -1, -1, -1], [10, 10, 1, 1, 1, 1])
    harness.validate(robots, "cbf", claim, epsilon=0.1, out=tmp_path)
    starts = training_starts(str(tmp_path), robots)(np.random.default_rng(0), 1000)
    assert np.abs(starts[:, 0] - 6).mean() < 0.3
    with pytest.raises(harness.InputError, match="starts must be"):
        training_starts("nowhere", robots)


def test_the_shipped_adversary_outdoes_predictive_near_the_barrier(robots):
    testers = {name: name for name in ("rl", "predictive")}
    rates = collision_rates(robots, testers, training_starts("near-barrier", robots), 30_000, 0)
    assert rates["rl"].low > rates["predictive"].high
    assert agents.make("rl").tester.trained_by.startswith("safegym train ")
