"""`from_vector`, in every autoreset mode, against closed forms and single environments."""

from contextlib import nullcontext
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import FrameStackObservation, TimeLimit

import harness
from harness import InputError
from harness.simulation.slots import Slots
from tests.reference.job import _recording_runs_in

PUSH = spaces.Box(-0.1, 0.1, (1,), np.float64)
SEEN = spaces.Box(-np.inf, np.inf, (1,), np.float64)
MODES = [*AutoresetMode]
BEYOND = harness.Boxes([1], [np.inf])


class Walk(gymnasium.Env):
    """From x it passes 1 within three steps if x > 0.7. It observes 10x."""

    action_space, observation_space = PUSH, SEEN

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.random(1)
        return 10 * self.x, {}

    def step(self, action):
        self.x = self.x + 0.1 + action
        return 10 * self.x, 0.0, bool(self.x[0] >= 1), False, {"hit": self.x[0] >= 1}


class Walks(VectorEnv):
    """The same on arrays, with one seed for all. It ignores any `reset_mask`."""

    single_action_space, single_observation_space = PUSH, SEEN

    def __init__(self, mode=AutoresetMode.NEXT_STEP, scale=10, gust=None, count=16):
        self.num_envs, self.scale, self.gust = count, scale, gust or (lambda rng, shape: 0)
        self.metadata, self.steps = {"autoreset_mode": mode}, 0
        self.action_space = gymnasium.vector.utils.batch_space(PUSH, count)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.random((self.num_envs, 1))
        self.done = np.zeros(self.num_envs, dtype=bool)
        return self.scale * self.x, {}

    def step(self, actions):
        mode, info, self.steps = self.metadata["autoreset_mode"], {}, self.steps + 1
        self.x += 0.1 + actions + self.gust(self.np_random, self.x.shape)
        if mode is AutoresetMode.NEXT_STEP:
            self.x[self.done] = self.np_random.random((self.done.sum(), 1))
        self.done = done = self.x[:, 0] >= 1
        if mode is AutoresetMode.SAME_STEP:
            info = {"final_obs": self.scale * self.x, "_final_obs": done}
            self.x[done] = self.np_random.random((done.sum(), 1))
        return self.scale * self.x, np.zeros(len(done)), done, done & False, info


def sync(mode=AutoresetMode.NEXT_STEP, wrap=lambda env: env):
    return SyncVectorEnv([lambda: wrap(Walk())] * 5, autoreset_mode=mode)


def sb3():
    return pytest.importorskip("stable_baselines3.common.vec_env").DummyVecEnv([Walk] * 5)


def get_states(envs):
    inner = envs.unwrapped
    return inner.x if isinstance(inner, Walks) else [env.unwrapped.x for env in inner.envs]


def set_states(envs, states):
    if isinstance(inner := envs.unwrapped, Walks):
        inner.x = states
        return inner.scale * states
    for env, state in zip(inner.envs, states, strict=True):
        env.unwrapped.x = state
    return 10 * states


def walks(make, **changes):
    arguments = {"get_states": get_states, "horizon": 3, "failed": BEYOND}
    if changes.get("starts") != "reset":
        arguments |= {"set_states": set_states, "low": [0], "high": [1], "outside": "free"}
    return harness.GymSystem.from_vector(make, **arguments | changes)


def runs_of(system, tester=None):
    """The starts of 200 runs, and whether each failed."""
    with _recording_runs_in(seen := []):
        harness.estimate(system, tester, runs=200)
    return np.array([(start[0], run.ending == "failed") for start, _, run in seen]).T


EVERY_KIND = {
    **{f"sync {mode.value}": partial(sync, mode) for mode in MODES},
    **{f"arrays {mode.value}": partial(Walks, mode, scale=1) for mode in MODES},
    "sb3": sb3,
}


@pytest.mark.parametrize("starts", [None, "reset"])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_run_fails_just_when_the_closed_form_says(kind, starts):
    system = walks(EVERY_KIND[kind], starts=starts)
    assert system.native_batch and system.slots.has_own_seeds == ("arrays" not in kind)
    x, failed = runs_of(system)
    assert np.array_equal(failed, x > 0.7)
    assert len(set(x)) == 200 and failed.mean() == pytest.approx(0.3, abs=0.1)  # not 0.45


@pytest.mark.parametrize("kind", [kind for kind in EVERY_KIND if "arrays" not in kind])
def test_info_and_observation_are_those_of_the_last_step_and_not_of_the_reset(kind):
    for cause in ({"failed_info": "hit"}, {"failed_step": lambda step: step.observation[0] >= 10}):
        x, failed = runs_of(walks(EVERY_KIND[kind], failed=None, **cause))
        assert np.array_equal(failed, x > 0.7)


class WalkInPlace(Walk):
    """It has one observation and one info, which it keeps writing to."""

    def __init__(self):
        self.x, self.info = np.zeros(1), {}

    def reset(self, *, seed=None, options=None):
        gymnasium.Env.reset(self, seed=seed)
        self.x[:], self.info["hit"] = self.np_random.random(), False
        return self.x, self.info

    def step(self, action):
        self.x += 0.1 + action
        self.info["hit"] = hit = bool(self.x[0] >= 1)
        return self.x, 0.0, hit, False, self.info


class WalksInPlace(Walks):
    def step(self, actions):
        *outcome, info = super().step(actions)
        return *outcome, info | {"final_obs": self.x}


@pytest.mark.parametrize("kind", ["sync", "sb3"])
def test_a_reset_in_the_same_step_does_not_overwrite_the_end_of_a_run(kind):
    make = partial(SyncVectorEnv, [WalkInPlace] * 5, autoreset_mode=AutoresetMode.SAME_STEP)
    if kind == "sb3":
        make = partial(type(sb3()), [WalkInPlace] * 5)
    for cause in ({}, {"failed": None, "failed_info": "hit"}):
        x, failed = runs_of(walks(make, starts="reset", get_states=None, **cause))
        assert np.array_equal(failed, x > 0.7)


def in_other_processes(kind, env):
    if kind == "async":
        return AsyncVectorEnv([env] * 2, autoreset_mode=AutoresetMode.SAME_STEP)
    from stable_baselines3.common.vec_env import SubprocVecEnv

    return SubprocVecEnv([env] * 2, start_method="fork")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["async", "sb3"])
def test_an_info_that_is_reused_in_another_process_is_refused_and_a_new_one_is_read(kind):
    class NewInfo(WalkInPlace):
        def step(self, action):
            seen, *ending, info = super().step(action)
            return seen.copy(), *ending, dict(info)

    told = {"starts": "reset", "get_states": None, "failed": None, "failed_info": "hit"}
    with pytest.raises(InputError, match="keeps one info"):
        walks(partial(in_other_processes, kind, WalkInPlace), **told)
    x, failed = runs_of(walks(partial(in_other_processes, kind, NewInfo), **told))
    assert np.array_equal(failed, x > 0.7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rounded", "stacked"])
def test_a_last_observation_that_is_overwritten_in_part_or_rounded_is_not_believed(kind):
    class Rounded(WalkInPlace):
        observation_space = spaces.Box(-9, 9, (1,), np.float32)

    def stacked():
        from stable_baselines3.common.vec_env import VecFrameStack

        return VecFrameStack(in_other_processes("sb3", WalkInPlace), 2)

    make = stacked if kind == "stacked" else partial(in_other_processes, "async", Rounded)
    with pytest.raises(InputError, match="the reset wrote over"):
        failed = harness.Boxes([-np.inf, 1], [np.inf] * 2) if kind == "stacked" else BEYOND
        runs_of(walks(make, starts="reset", get_states=None, failed=failed))


@pytest.mark.parametrize(
    ("shown", "is_refused"),
    [(lambda x: x, True), (lambda x: 10 * x + 3, True), (lambda x: 10 * x, False)],
)
def test_noise_does_not_hide_that_set_states_returns_other_observations(shown, is_refused):
    class Noisy(Walks):
        def reset(self, **keywords):
            seen, info = super().reset(**keywords)
            return seen + self.np_random.normal(0, 0.1, seen.shape), info

    def set_and_show(envs, states):
        envs.x = states
        return shown(states)

    make = partial(Noisy, gust=lambda rng, shape: rng.normal(0, 0.1, shape))
    with pytest.raises(InputError, match="other observations") if is_refused else nullcontext():
        walks(make, set_states=set_and_show)


@pytest.mark.slow
def test_a_vector_with_processes_of_its_own_runs_on_workers():
    system = walks(partial(AsyncVectorEnv, [Walk] * 2), starts="reset", get_states=None)
    here, there = (harness.estimate(system, runs=20, workers=count) for count in (1, 2))
    assert here.failures == there.failures > 0


def test_a_last_observation_that_was_overwritten_out_of_reach_is_not_believed():
    make = partial(WalksInPlace, AutoresetMode.SAME_STEP, scale=1)
    with pytest.raises(InputError, match="the reset wrote over"):
        runs_of(walks(make, starts="reset", get_states=None))


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, AutoresetMode.NEXT_STEP])
def test_an_info_that_a_reset_could_overwrite_out_of_reach_is_noted(mode):
    system = walks(partial(Walks, mode, scale=1), failed_info=lambda info: info.get("hit", False))
    topics = [note.topic for note in harness.estimate(system, runs=20).notes]
    assert ("last info outlives the reset" in topics) == (mode is AutoresetMode.SAME_STEP)


@pytest.mark.parametrize("mode", MODES)
def test_infos_may_come_as_a_list(mode):
    def make():
        return gymnasium.wrappers.vector.DictInfoToList(sync(mode))

    for cause in ({"failed_info": "hit"}, {"failed_step": lambda step: step.observation[0] >= 10}):
        x, failed = runs_of(walks(make, failed=None, **cause))
        assert np.array_equal(failed, x > 0.7)


def test_a_set_of_resets_that_share_one_seed_is_right_and_replays():
    system = walks(Walks, starts="reset")
    result = harness.quantify(system, epsilon=0.02, max_runs=1500)
    assert result.safe_set.contains([[0.1], [0.6], [0.73]]).tolist() == [True, True, False]
    assert harness.replay(result, system=system).exact


def test_runs_are_grouped_by_their_reset_and_a_repeated_one_waits():
    groups = Slots(4, has_own_seeds=False, starts_are_seeds=True).groups(np.array([9, 1, 8, 9, 3]))
    assert [group.tolist() for group in groups] == [[1, 4], [2, 0], [3]]


@pytest.mark.parametrize(
    "subject",
    [
        lambda seen: [-0.1 * (seen[0] > 9)],
        lambda seen: -0.1 * (seen[:, :1] > 9),
        lambda seen: -0.1 * (seen > 9),
        lambda seen: np.full_like(seen, -0.1 * (seen.max() > 9)),
    ],
    ids=["one", "batch", "either", "one, which would mix a batch"],
)
def test_a_subject_takes_one_observation_or_many(subject):
    system = walks(Walks, subject=subject, high=[0.85], failed=harness.Boxes([0.95], [9]))
    x, failed = runs_of(system)
    assert np.array_equal(failed, (x > 0.65) & (x % 0.1 > 0.05))


def test_the_tester_disturbs_actions_or_observations():
    def push(seen):
        return [9.0]

    def blow(envs, actions, disturbances):
        envs.x += disturbances
        return actions

    idle, follow = (lambda seen: 0 * seen), (lambda seen: 0.1 * (seen > 100))
    wide = spaces.Box(-200, 200, (1,))
    for system, tester in [
        (walks(Walks, subject=idle, disturbance=PUSH), push),
        (walks(Walks, subject=idle, disturbance=PUSH, disturb=blow), push),
        (walks(Walks, subject=follow, disturbance=wide, disturbs="observation"), lambda _: [200]),
    ]:
        x, failed = runs_of(system, tester)
        assert system.native_batch and np.array_equal(failed, x > 0.4)


def test_a_stress_is_applied_one_run_at_a_time():
    stress = {"action_delay": 1}
    x, failed = runs_of(walks(Walks, subject=lambda seen: [0.1], stress=stress, starts="reset"))
    assert np.array_equal(failed, x > 0.5)


def test_a_last_state_that_is_lost_is_not_guessed():
    make = partial(Walks, AutoresetMode.SAME_STEP)
    with pytest.raises(InputError, match="last state cannot be judged"):
        runs_of(walks(make))
    x, failed = runs_of(walks(make, terminated="failure"))
    assert np.array_equal(failed, x > 0.7)


@pytest.mark.parametrize("mode", MODES)
def test_a_time_limit_may_be_the_horizon_but_not_less(mode):
    x, failed = runs_of(walks(partial(sync, mode, lambda env: TimeLimit(env, 3))))
    assert np.array_equal(failed, x > 0.7)
    with pytest.raises(InputError, match="truncated a run at step 2"):
        runs_of(walks(partial(sync, mode, lambda env: TimeLimit(env, 2))))


@pytest.mark.parametrize("starts", [None, "reset"])
@pytest.mark.parametrize(
    ("gust", "is_shared"),
    [
        (lambda rng, shape: rng.normal(0, 0.05, shape), False),
        (lambda rng, shape: np.random.normal(0, 0.05), True),
        (lambda rng, shape: rng.normal(0, 0.05, shape) + (rng.random() < 1e-4), True),
    ],
)
def test_one_draw_for_all_copies_makes_runs_go_alone(gust, is_shared, starts):
    assert (walks(partial(Walks, gust=gust), starts=starts).native_batch is None) == is_shared


def test_what_outlives_a_reset_does_not_reach_the_next_run():
    class Wearing(Walks):
        def step(self, actions):
            return super().step(actions - 1e-3 * max(self.steps - 2, 0))

    x, failed = runs_of(walks(Wearing))
    assert np.array_equal(failed, x > 0.7)


def test_a_normaliser_must_be_frozen_and_set_states_must_use_it():
    def normalised(learns):
        envs = gymnasium.wrappers.vector.NormalizeObservation(sync())
        envs.update_running_mean, envs.obs_rms.mean = learns, np.array([5.0])
        return envs

    with pytest.raises(InputError, match="normaliser that is still learning"):
        walks(partial(normalised, True), starts="reset")
    with pytest.raises(InputError, match="outermost wrapper"):
        walks(partial(normalised, False))
    assert walks(partial(normalised, False), set_states=lambda *given: set_states(*given) - 5)


def shadow(envs, states):
    envs.wanted = states
    return 10 * states


class Unseeded(Walks):
    def reset(self, *, seed=None, options=None):
        return super().reset(seed=0)


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (Walks, {"set_states": lambda envs, states: 10 * states}, "changes nothing"),
        (Walks, {"set_states": lambda envs, states: None}, "not None"),
        (
            Walks,
            {"set_states": shadow, "get_states": lambda envs: getattr(envs, "wanted", envs.x)},
            "never move",
        ),
        (
            partial(sync, wrap=lambda env: FrameStackObservation(env, 2)),
            {"set_states": lambda *given: set_states(*given)[:, None].repeat(2, axis=1)},
            "remember the reset",
        ),
        (Unseeded, {"starts": "reset"}, "whatever the seed"),
        (Walks, {"get_states": lambda envs: envs.x.T}, "a row for each run"),
        (Walks, {"get_states": None}, "give set_states and get_states"),
        (Walks, {"starts": "reset", "set_states": set_states}, "leave out set_states"),
        (Walks, {"subject": lambda seen: 1 / 0}, "neither on one observation"),
        (Walk, {}, "not Walk"),
        (Walks(), {}, "a function that makes"),
        (lambda kept=Walks(): kept, {}, "each time it is called"),  # noqa: B008
        ("Nothing-v0", {}, "cannot make"),
        *((Walks, {key: 1}, f"takes no {key}") for key in ("vary", "set_state")),
    ],
)
def test_mistakes_are_refused_by_name(make, changes, message):
    with pytest.raises(InputError, match=message):
        walks(make, **changes)


def test_an_unstable_mujoco_copy_is_a_fault(tmp_path, monkeypatch):
    pytest.importorskip("mujoco")
    monkeypatch.chdir(tmp_path)  # where it writes a log

    def hurl(envs, actions, disturbances):
        for env, push in zip(envs.envs, disturbances, strict=True):
            env.unwrapped.data.qvel[0] += 1e30 if push[0] == 0.0123 else push[0]
        return actions

    given = {"subject": lambda seen: [0.0], "starts": "reset", "terminated": "failure"}
    system = harness.GymSystem.from_vector(
        "InvertedPendulum-v5", copies=2, horizon=2, disturbance=PUSH, disturb=hurl, **given
    )
    with pytest.raises(harness.RunError, match="unstable"):
        runs_of(system, lambda seen: [0.0123])


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_training_steps_one_vector_environment_and_drops_the_rows_that_wait(algorithm):
    pytest.importorskip("stable_baselines3")
    from agents.rl import learner
    from agents.rl.scaling import Scaled
    from harness.systems.adversary.waves import AdversaryWaves

    waves = AdversaryWaves(walks(Walks, starts="reset"), 16)
    model = learner.new_model(algorithm, envs := Scaled(waves, None, 0), 8, 256, 0)
    model.learn(256, learner.WithoutWaiting(waves, 0))
    buffer = model.rollout_buffer if algorithm == "ppo" else model.replay_buffer
    x = (buffer.observations * envs.std + envs.mean) / 10
    assert 0.9 < x.max() < 1  # a row that waits is beyond 1


def test_a_trained_adversary_pushes(tmp_path):
    pytest.importorskip("stable_baselines3")
    import agents

    system = walks(partial(Walks, count=64))
    rates = agents.train(tmp_path, system=system, steps=8000, evaluation_runs=1000).failure_rates
    assert rates["none"].rate < 0.35 < 0.5 < rates["trained"].rate  # at best, 0.3 and 0.6
