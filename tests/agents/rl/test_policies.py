"""Stable-Baselines3 policies as testers: objects, zips and exports."""

import base64
import json
import pickle
import zipfile

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from scipy import stats
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
import harness
from tests.harness.checks.arguments.test_policy_inputs import MustLeaveTheTop, Steps
from tests.harness.simulation.line import Line, line
from tests.systems import drift

ID = "safegym:TwoRobotCBF-v0"
FEED_FORWARD = [(PPO, ID), (A2C, ID), (SAC, ID), (TD3, ID), (DQN, "CartPole-v1")]
FEED_FORWARD += [(PPO, "CartPole-v1"), (SAC, "Pendulum-v1")]


def new_model(algorithm, env, policy="MlpPolicy", **keywords):
    keywords |= {"buffer_size": 10} if algorithm in (SAC, TD3, DQN) else {}
    keywords.setdefault("policy_kwargs", {"net_arch": [16, 8], "activation_fn": torch.nn.ELU})
    model = algorithm(
        policy, gymnasium.make(env) if isinstance(env, str) else env, seed=0, **keywords
    )
    with torch.no_grad():  # a new policy barely reacts to what it observes
        for weights in model.policy.parameters():
            weights += 0.2 * torch.randn_like(weights)
    return model


def observations_for(model, count=50):
    return np.random.default_rng(0).uniform(-1, 1, (count, *model.observation_space.shape))


def first_actions(tester, observations, seed=0):
    tester.reset(observations, np.random.default_rng(seed))
    return tester.act(observations, np.arange(len(observations)))


@pytest.mark.parametrize(("algorithm", "env"), FEED_FORWARD)
def test_object_zip_and_export_act_as_the_model_does(algorithm, env, tmp_path, monkeypatch):
    model = new_model(algorithm, env)
    model.save(tmp_path / "model")
    monkeypatch.setattr("cloudpickle.loads", lambda _: pytest.fail("the zip was unpickled"))
    agents.export(tmp_path / "model.zip", tmp_path / "policy.npz")
    observations = observations_for(model)
    expected, _ = model.predict(observations, deterministic=True)
    for source in (model, tmp_path / "model", tmp_path / "policy.npz"):
        actions = first_actions(agents.make(source), observations)
        np.testing.assert_allclose(actions, expected, atol=1e-5)


@pytest.mark.parametrize(("algorithm", "env"), [pair for pair in FEED_FORWARD if pair[0] != TD3])
def test_sampling_follows_the_runs_seed_and_the_export_samples_alike(algorithm, env, tmp_path):
    model = new_model(algorithm, env)
    model.exploration_rate = 0.5
    agents.export(model, tmp_path / "policy.npz")
    observations = observations_for(model, 1).repeat(4000, axis=0)
    before = torch.random.get_rng_state()
    tester = agents.make(model, deterministic=False)
    actions = first_actions(tester, observations)
    assert torch.equal(before, torch.random.get_rng_state())
    np.testing.assert_array_equal(actions, first_actions(tester, observations))
    assert not np.array_equal(actions, first_actions(tester, observations, seed=1))
    exported = first_actions(
        agents.make(tmp_path / "policy.npz", deterministic=False), observations
    )
    columns = (each.reshape(4000, -1)[:, 0].round(4) for each in (actions, exported))
    assert stats.ks_2samp(*columns, method="asymp").pvalue > 1e-3


def test_state_dependent_noise_differs_between_runs(tmp_path):
    model = new_model(PPO, ID, use_sde=True)
    model.save(tmp_path / "model.zip")
    tester = agents.make(tmp_path / "model.zip", deterministic=False)
    assert len(np.unique(first_actions(tester, observations_for(model, 1).repeat(50, axis=0)))) > 10


def test_a_recurrent_policy_keeps_each_runs_memory(tmp_path):
    model = new_model(RecurrentPPO, ID, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 8})
    model.save(tmp_path / "model.zip")
    steps = observations_for(model, 12).reshape(3, 4, 6)
    memory = None
    for observations in steps:
        expected, memory = model.predict(observations, memory, deterministic=True)
    tester, runs = agents.make(tmp_path / "model.zip"), np.array([3, 1])
    first_actions(tester, steps[0])
    tester.act(steps[1][runs], runs)
    np.testing.assert_allclose(tester.act(steps[2][runs], runs), expected[runs], atol=1e-5)
    with pytest.raises(harness.InputError, match="feed-forward"):
        agents.export(model, tmp_path / "policy.npz")


def test_vec_normalize_statistics_are_applied_and_missed(tmp_path, robots):
    envs = VecNormalize(DummyVecEnv([lambda: gymnasium.make(ID)]))
    model = new_model(PPO, envs, n_steps=64).learn(64)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "statistics.pkl")
    statistics = {"vec_normalize": tmp_path / "statistics.pkl"}
    agents.export(tmp_path / "model.zip", tmp_path / "policy.npz", **statistics)
    observations = observations_for(model)
    expected, _ = model.predict(envs.normalize_obs(observations), deterministic=True)
    for tester in (
        harness.simulation.testers.adapters.as_tester(model, robots),
        agents.make(tmp_path / "model.zip", **statistics),
        agents.make(tmp_path / "policy.npz"),
    ):
        np.testing.assert_allclose(first_actions(tester, observations), expected, atol=1e-5)
    with pytest.raises(harness.InputError, match="trained under VecNormalize"):
        agents.make(tmp_path / "model.zip")


def test_pickles_in_the_files_are_not_run(tmp_path):
    class MakesAFile:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    new_model(PPO, ID).save(tmp_path / "model.zip")
    with (
        zipfile.ZipFile(tmp_path / "model.zip") as old,
        zipfile.ZipFile(tmp_path / "new.zip", "w") as new,
    ):
        data = json.loads(old.read("data"))
        data["policy_class"][":serialized:"] = base64.b64encode(pickle.dumps(MakesAFile())).decode()
        new.writestr("data", json.dumps(data))
        new.writestr("policy.pth", old.read("policy.pth"))
    (tmp_path / "statistics.pkl").write_bytes(pickle.dumps(MakesAFile()))
    agents.make(tmp_path / "new.zip")
    with pytest.raises(harness.InputError, match="cannot read VecNormalize"):
        agents.make(tmp_path / "new.zip", vec_normalize=tmp_path / "statistics.pkl")
    assert not (tmp_path / "ran").exists()


def test_a_custom_extractor_needs_trust_and_cannot_be_exported(tmp_path):
    class Doubling(FlattenExtractor):
        def forward(self, observations):
            return 2 * observations

    model = new_model(PPO, ID, policy_kwargs={"features_extractor_class": Doubling})
    model.save(tmp_path / "model.zip")
    with pytest.raises(harness.InputError, match="can run any code"):
        agents.make(tmp_path / "model.zip")
    observations = observations_for(model)
    actions = first_actions(agents.make(tmp_path / "model.zip", trust=True), observations)
    np.testing.assert_allclose(actions, model.predict(observations, deterministic=True)[0])
    with pytest.raises(harness.InputError, match="would not act as the policy does"):
        agents.export(model, tmp_path / "policy.npz")


@pytest.mark.parametrize(("algorithm", "env"), [(PPO, ID), (SAC, ID), (DQN, "CartPole-v1")])
def test_an_extractor_that_changes_only_rare_observations_is_not_exported(algorithm, env, tmp_path):
    class Clipping(FlattenExtractor):
        def forward(self, observations):
            return observations.clamp(-1e6, 1e6)

    model = new_model(algorithm, env, policy_kwargs={"features_extractor_class": Clipping})
    with pytest.raises(harness.InputError, match="features extractor, Clipping"):
        agents.export(model, tmp_path / "policy.npz")


def test_a_policy_class_that_clips_large_observations_is_not_exported(tmp_path):
    class Clipping(PPO.policy_aliases["MlpPolicy"]):
        def _predict(self, observations, deterministic=False):
            return super()._predict(observations.clamp(-20, 20), deterministic)

    with pytest.raises(harness.InputError, match="would not act as the policy does"):
        agents.export(new_model(PPO, "CartPole-v1", Clipping), tmp_path / "policy.npz")


def test_a_maskable_policy_gets_its_masks_and_is_not_exported_without_them(tmp_path):
    model = new_model(MaskablePPO, MustLeaveTheTop())
    model.policy.action_net.bias.data[0] += 100  # it waits wherever it may
    model.save(tmp_path / "model.zip")
    expected = harness.estimate(line(lambda seen: int(seen[0] >= 0.7), 2, 2, Steps), runs=50)
    for subject in (model, agents.make(tmp_path / "model.zip", trust=True)):
        found = harness.estimate(line(subject, 2, 2, MustLeaveTheTop), runs=50)
        assert found.failures == expected.failures > 0
    with pytest.raises(harness.InputError, match="action masks"):
        agents.export(model, tmp_path / "policy.npz")


def test_a_cnn_policy_takes_images_with_the_channels_last():
    def camera(shape=(36, 40, 3)):
        ramp = np.linspace(0, 200, np.prod(shape)).reshape(shape)
        space = gymnasium.spaces.Box(0, 255, shape, np.uint8)
        return gymnasium.wrappers.TransformObservation(
            Line(), lambda x: (x[0] % 1 * ramp).astype(np.uint8), space
        )

    model = PPO("CnnPolicy", camera(), n_steps=2, batch_size=2, seed=0)
    env = line(model, 20, 1, camera, starts="reset").make_env()
    image, _ = env.reset(seed=0)
    env.step(0)
    np.testing.assert_allclose(env.subjects_action, model.predict(image, deterministic=True)[0])
    with pytest.raises(harness.InputError, match="observation space is"):
        line(model, 20, 1, lambda: camera((40, 36, 3)), starts="reset")


def test_a_policy_can_be_the_subject():
    shape = gymnasium.spaces.Box(-np.inf, np.inf, (8,))
    model = new_model(
        PPO, gymnasium.wrappers.TransformObservation(gymnasium.make(ID), np.copy, shape)
    )
    expected, _ = model.predict(np.array([5, 0, 0, 0, 0, 0, 1, 2]), deterministic=True)
    for subject in (model, agents.make(model)):
        env = gymnasium.make(ID, subject=subject)
        env.reset(options={"state": [5, 0, 0, 0, 0, 0], "subject_goal": [1, 2]})
        assert env.step([0, 0])[0][2:4] == pytest.approx(0.1 * expected)


def test_errors_say_what_to_do(tmp_path, monkeypatch):
    model = new_model(PPO, ID)
    with pytest.raises(harness.InputError, match=r"observation space .* train the policy on this"):
        harness.estimate(drift(), model, runs=1)
    for name, complaint in [("a.zip", "not a Stable-Baselines3 zip"), ("a.npz", "not an exported")]:
        (tmp_path / name).write_text("something else")
        with pytest.raises(harness.InputError, match=complaint):
            agents.make(tmp_path / name)
    monkeypatch.setattr("harness.utils.errors.find_spec", lambda _: None)
    with pytest.raises(harness.InputError, match=r"pip install .*\[rl\]"):
        agents.make(tmp_path / "a.zip")
