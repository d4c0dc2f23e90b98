"""Policies that sample do so as in Stable-Baselines3, and nothing they need is lost."""

import gymnasium
import numpy as np
import pytest
from sb3_contrib import ARS, QRDQN
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
import harness
from tests.systems import Drift, drift

ID = "safegym:TwoRobotCBF-v0"


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize(("period", "expected"), [(-1, [0] * 6), (3, [0, 0, 1, 0, 0, 1])])
def test_gsde_holds_each_runs_noise(algorithm, period, expected, tmp_path):
    small = {"log_std_init": -3, "net_arch": [16]}
    options = {"use_sde": True, "sde_sample_freq": period, "policy_kwargs": small, "seed": 0}
    algorithm("MlpPolicy", Drift(), **options).save(tmp_path / "model.zip")
    tester = agents.make(tmp_path / "model.zip", deterministic=False)
    tester.reset(np.ones((5, 1)), np.random.default_rng(0))
    going = [[0, 1, 2, 3, 4]] * 2 + [[4, 1, 2]] * 3 + [[2]] * 2
    actions = [tester.act(np.ones((len(runs), 1)), np.array(runs)) for runs in going]
    of_run_2 = [each[runs.index(2), 0] for each, runs in zip(actions, going, strict=True)]
    assert (np.abs(np.diff(of_run_2)) > 1e-6).tolist() == expected
    assert len(np.unique(actions[0])) == 5


@pytest.mark.parametrize("algorithm", [DQN, QRDQN])
def test_a_value_policy_explores_at_its_algorithms_rate(algorithm, tmp_path):
    model = algorithm("MlpPolicy", "CartPole-v1", buffer_size=10, seed=0)
    model.exploration_rate = 0.5
    model.save(tmp_path / "model.zip")
    seen = np.random.default_rng(0).normal(size=(2000, 4)).astype(np.float32)
    best = model.predict(seen, deterministic=True)[0]
    for source in (model, tmp_path / "model.zip"):
        tester = agents.make(source, deterministic=False)
        tester.reset(seen, np.random.default_rng(0))
        assert (tester.act(seen, np.arange(2000)) != best).mean() == pytest.approx(0.25, abs=0.04)


class EightValues(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (8,))
    action_space = gymnasium.spaces.Box(-1, 1, (2,))


@pytest.mark.parametrize("suffix", ["zip", "npz"])
def test_a_subject_samples_if_it_is_told_to(suffix, tmp_path):
    PPO("MlpPolicy", EightValues(), seed=0).save(tmp_path / "model.zip")
    agents.export(tmp_path / "model.zip", tmp_path / "model.npz")

    def moves(deterministic):
        subject = agents.make(tmp_path / f"model.{suffix}", deterministic=deterministic)
        env = gymnasium.make(ID, subject=subject)
        return {env.reset(seed=0) and env.step(np.zeros(2))[0].tobytes() for _ in range(3)}

    assert (len(moves(True)), len(moves(False))) == (1, 3)


def test_a_loaded_model_without_its_normalisation_is_refused(tmp_path):
    model = PPO("MlpPolicy", VecNormalize(DummyVecEnv([Drift])), n_steps=64).learn(64)
    model.save(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    for work in (lambda: harness.estimate(drift(), loaded, runs=5), lambda: drift(subject=loaded)):
        with pytest.raises(harness.InputError, match="vec_normalize"):
            work()
    mended = agents.make(loaded, vec_normalize=model.get_vec_normalize_env())
    assert harness.estimate(drift(), mended, runs=5).runs == 5


def test_the_zip_of_another_algorithm(tmp_path):
    model = ARS("MlpPolicy", Drift(), zero_policy=False, seed=0)
    model.save(tmp_path / "ars.zip")
    with pytest.raises(harness.InputError, match=r"sb3_contrib\.ars.*trust"):
        agents.make(tmp_path / "ars.zip")
    observations = np.ones((1, 1), np.float32)
    action = agents.make(tmp_path / "ars.zip", trust=True).act(observations, np.arange(1))
    np.testing.assert_allclose(action, model.predict(observations)[0])
