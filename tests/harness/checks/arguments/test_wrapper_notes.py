"""A wrapper does not quietly change what a push, a stress or a failure rule means."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import harness
from harness import GymSystem, InputError


class Sliding(gymnasium.Env):
    """x starts in 0..1, and moves by the action, which only a wrapper limits."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = spaces.Box(-1, 1, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.random(1)
        return self.x.copy(), {}

    def step(self, action):
        self.x = self.x + action
        return self.x.copy(), float(self.x[0]), False, False, self.info()

    def info(self):
        return {}


def still(observation):
    return np.zeros(1)


def single(wrap, **arguments):
    return GymSystem(lambda: wrap(Sliding()), **_usual(arguments))


def in_each_copy(wrap, **arguments):
    makers = [lambda: wrap(Sliding())] * 4
    return GymSystem.from_vector(partial(SyncVectorEnv, makers), **_usual(arguments))


def _usual(arguments):
    usual = {"subject": still, "starts": "reset", "horizon": 1, "requirement": "always(s0 < 9)"}
    return usual | arguments


def note_on(topic, system, tester=None):
    notes = harness.estimate(system, tester, runs=4).notes
    return next((note for note in notes if note.topic.startswith(topic)), None)


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.var[:], env.update_running_mean = 100, False
    return env


def clipped_and_counted(env):
    return wrappers.RecordEpisodeStatistics(wrappers.ClipAction(env))


@pytest.mark.parametrize("build", [single, in_each_copy])
@pytest.mark.parametrize(
    ("hardship", "tester"),
    [
        ({"disturbance": spaces.Box(-0.8, 0.8, (1,), np.float64)}, lambda seen: [0.8]),
        ({"stress": {"action_gain": 0.2}}, None),
    ],
)
def test_a_subject_that_asks_for_too_much_does_not_cancel_a_push(build, hardship, tester):
    """The motor gives -1, which either hardship makes -0.2. So starts above 0.7 end above 0.5."""
    arguments = {"subject": lambda seen: np.array([-40.0]), "requirement": "eventually(s0 < 0.5)"}
    estimate = harness.estimate(
        build(clipped_and_counted, **arguments, **hardship), tester, runs=400
    )
    assert estimate.rate == pytest.approx(0.3, abs=0.1)
    assert "unbounded-actions" not in [note.topic for note in estimate.notes]


def test_a_limit_that_cannot_be_found_is_noted():
    def squashed(env):
        return wrappers.TransformAction(env, np.tanh, spaces.Box(-np.inf, np.inf, (1,), np.float64))

    system = single(squashed, disturbance=spaces.Box(-1, 1, (1,), np.float64))
    assert "cancels the disturbance" in note_on("unbounded-actions", system, "random")


@pytest.mark.parametrize("build", [single, in_each_copy])
def test_a_requirement_on_normalised_observations_has_a_caveat(build):
    note = note_on("state-after-wrappers", build(normalised))
    assert note.kind == "caveat" and "NormalizeObservation" in note


def test_get_state_judges_the_simulators_own_numbers():
    system = single(
        normalised, get_state=lambda env: env.unwrapped.x, requirement="always(s0 < 0.7)"
    )
    estimate = harness.estimate(system, runs=400)
    assert estimate.rate == pytest.approx(0.3, abs=0.1) and not system.notes


def test_a_wrapper_with_its_own_step_may_change_the_state():
    class InKilometres(gymnasium.Wrapper):
        def step(self, action):
            observation, *rest = self.env.step(action)
            return observation / 1000, *rest

    assert "InKilometres" in note_on("state-after-wrappers", single(InKilometres))


def test_statistics_that_are_still_being_learned_are_noted():
    system = single(wrappers.NormalizeObservation, get_state=lambda env: env.unwrapped.x)
    assert "update_running_mean=False" in note_on("statistics-not-frozen", system)


@pytest.mark.parametrize("stress", [{"observation_noise": 0.5}, {"dropout": 0.5}])
def test_sensor_faults_above_a_frame_stack_have_a_caveat(stress):
    arguments = {"subject": lambda frames: 0.5 - frames[-1] / 9, "horizon": 4, "stress": stress}
    arguments["get_state"] = lambda env: env.unwrapped.x
    stacked = single(partial(wrappers.FrameStackObservation, stack_size=3), **arguments)
    note = note_on("noise-after-wrappers", stacked)
    assert note.kind == "caveat" and "FrameStackObservation" in note


def test_a_rule_on_a_reward_that_is_being_normalised_has_a_caveat():
    system = single(wrappers.NormalizeReward, failed_step=lambda step: step.reward < -50)
    note = note_on("reward-after-wrappers", system)
    assert note.kind == "caveat" and "NormalizeReward" in note and "earlier runs" in note
    assert not single(wrappers.NormalizeReward).notes


@pytest.fixture(scope="module")
def trained_under_vec_normalize():
    sb3 = pytest.importorskip("stable_baselines3")
    vec_env = sb3.common.vec_env

    def make():
        return vec_env.VecNormalize(vec_env.DummyVecEnv([Sliding] * 2), training=False)

    return sb3.PPO("MlpPolicy", make(), policy_kwargs={"net_arch": []}), make


@pytest.mark.parametrize("role", ["subject", "tester"])
def test_the_same_statistics_are_not_applied_twice(trained_under_vec_normalize, role):
    model, make = trained_under_vec_normalize

    def estimate(policy):
        roles = {"subject": None, "tester": None, role: policy}
        system = GymSystem.from_vector(make, **_usual({"subject": roles["subject"]}))
        return harness.estimate(system, roles["tester"], runs=4)

    with pytest.raises(InputError, match=r"normalised twice.*model\.policy"):
        estimate(model)
    assert estimate(model.policy).runs == 4


def test_two_different_normalisers_have_a_caveat(trained_under_vec_normalize):
    model, _ = trained_under_vec_normalize
    assert note_on("normalised-twice", single(normalised, subject=model)).kind == "caveat"
    assert not note_on("normalised-twice", single(wrappers.OrderEnforcing, subject=model))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("nothing", [0, False, np.int8(0), np.zeros(1, int)])
def test_one_copys_cost_is_not_cast_to_the_type_of_anothers(nothing, mode):
    class Costly(Sliding):
        def info(self):
            return {"costs": {"wall": nothing + 0.25 if self.x[0] > 0.7 else nothing}}

    def is_small_but_real(info):
        return bool(0 < info["costs"]["wall"] < 0.5)

    envs = partial(SyncVectorEnv, [Costly] * 8, autoreset_mode=mode)
    system = GymSystem.from_vector(envs, **_usual({"failed_info": is_small_but_real}))
    assert harness.estimate(system, runs=400).rate == pytest.approx(0.3, abs=0.1)


def test_the_time_limit_of_a_vector_id_allows_for_the_warm_up():
    system = GymSystem.from_vector(
        "MountainCar-v0",  # which stays in its valley if it is not driven
        **_usual({"subject": lambda seen: 1, "horizon": 3}),
        copies=2,
        warm_up=(4, 6),
        terminated="failure",
    )
    assert harness.estimate(system, runs=10).rate == 0


@pytest.mark.parametrize("copies", [10**6, 10**9, np.int64(10**12)])
def test_too_many_copies_are_refused_before_any_is_made(copies):
    with pytest.raises(InputError, match="copies must be at most"):
        GymSystem.from_vector(pytest.fail, **_usual({"copies": copies}))
