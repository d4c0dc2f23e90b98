"""The runs that are made are runs of the user's own system."""

import sys
import types
from functools import cache

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import harness
from harness import Boxes, InputError, RunError
from tests.systems import COARSE, Drift, drift, push, retreat, set_x, still

ANY = spaces.Box(-1, 1, (1,))

ONLY_THE_SETS = {"challenge": False, "noise_floor": False}


def rate(system, tester=None, **options):
    return harness.estimate(system, tester, **{"runs": 300} | options).rate


@cache
def plain_rate():
    return rate(drift(), push)


def first_observations(system):
    """Pairs of a start and what the tester saw at it."""
    seen, starts, set_state = [], [], system.set_state
    system.set_state = lambda env, state: starts.append(state[0]) or set_state(env, state)
    rate(system, lambda observation: seen.append((starts[-1], observation)) or [0.0])
    return seen[-300 * system.horizon :: system.horizon]


def stacked(env, state):
    return np.tile(set_x(env, state), (3, 1))


def frames(**keywords):
    return wrappers.FrameStackObservation(Drift(), 3, **keywords)


@pytest.mark.parametrize(
    ("make", "set_state", "expected"),
    [
        (frames, stacked, [1, 1, 1]),
        (frames, set_x, [1, 1, 1]),
        (lambda: frames(padding_type="zero"), stacked, [0, 0, 1]),
        (lambda: wrappers.FlattenObservation(frames()), lambda *a: stacked(*a).ravel(), [1, 1, 1]),
    ],
)
def test_a_frame_stack_begins_with_the_start(make, set_state, expected):
    for start, observation in first_observations(drift(env=make, set_state=set_state)):
        assert observation.ravel() == pytest.approx(start * np.array(expected))


def test_a_delay_shows_the_start_and_not_the_reset():
    system = drift(env=lambda: wrappers.DelayObservation(Drift(), 1), horizon=2)
    assert rate(system, lambda x: 1.0 * (x > 0)) == rate(drift(horizon=1), push)


def test_running_normalisation_does_not_carry_over():
    def make():
        return wrappers.NormalizeObservation(Drift())

    assert all(abs(seen[0]) < 0.02 for _, seen in first_observations(drift(env=make)))


class Smoothed(gymnasium.Wrapper):
    def reset(self, **keywords):
        self.mean, info = self.env.reset(**keywords)
        return self.mean, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        self.mean = (self.mean + observation) / 2
        return self.mean, *rest


class Anchored(gymnasium.Wrapper):
    def reset(self, **keywords):
        outcome = self.env.reset(**keywords)
        self.anchor = self.unwrapped.x.copy()
        return outcome

    def step(self, action):
        return self.env.step(action * (self.anchor > 0.5))


@pytest.mark.parametrize("wrapper", [Smoothed, Anchored])
def test_another_wrapper_with_memory_is_refused_with_a_cure_that_works(wrapper):
    def tester(observation):
        return 1.0 * (observation > 0.5)

    with pytest.raises(InputError, match=f"{wrapper.__name__} remembers.*beneath_wrappers"):
        rate(drift(env=lambda: wrapper(Drift(0.01))), tester)
    cured = drift(env=lambda: wrapper(Drift()), beneath_wrappers=True)
    assert rate(cured, tester) == plain_rate()


def test_a_wrapper_that_set_state_takes_care_of_is_accepted():
    def set_state(env, state):
        env.mean = set_x(env, state)
        return env.mean

    assert rate(drift(env=lambda: Smoothed(Drift()), set_state=set_state), push) == rate(
        drift(), push
    )


@pytest.mark.parametrize(
    ("name", "complaint"), [("x", "wrote 'x' to a wrapper"), ("y", "no effect")]
)
def test_a_state_that_the_environment_never_sees_is_refused(name, complaint):
    system = drift(
        env=lambda: gymnasium.Wrapper(Drift()),
        set_state=lambda env, state: setattr(env, name, state) or state,
        get_state=lambda env: getattr(env, name),
    )
    with pytest.raises(InputError, match=complaint):
        rate(system, push)


@pytest.mark.parametrize("disturb", [None, lambda env, action, extra: (action + extra).clip(-1, 1)])
def test_subject_and_disturbance_are_each_held_to_their_bounds(disturb):
    def system(subject, limit):
        space = spaces.Box(-limit, limit, (1,))
        return drift(subject=lambda _: [subject], disturbance=space, disturb=disturb)

    assert rate(system(-40, 2), lambda _: [2]) == plain_rate()
    assert rate(system(0, 0.5), lambda _: [9]) == rate(drift(), lambda _: [0.5])


def test_a_state_that_is_clipped_into_c_fails():
    assert rate(drift(failed=Boxes([0.99], [1]), horizon=1), lambda _: [20]) == 1


def test_a_wall_in_single_precision_is_the_wall():
    class Walled(Drift):
        def step(self, action):
            super().step(action)
            self.x = self.x.clip(-1.2, 0.7).astype(np.float32)
            return self.x, 0.0, False, False, {}

    system = drift(env=Walled, low=[-1.2], high=[0.7], outside="unsafe", failed=Boxes([0.7], [9]))
    assert np.float32(-1.2).item() < -1.2 and np.float32(0.7).item() < 0.7
    assert (rate(system, lambda _: [-20]), rate(system, lambda _: [20])) == (0, 1)


def test_a_step_at_which_mujoco_diverges_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes a log

    def blow(env, action, force):
        env.unwrapped.data.qfrc_applied[:] = force
        return action

    system = harness.GymSystem(
        "InvertedPendulum-v5",
        low=[-0.1] * 4,
        high=[0.1] * 4,
        horizon=1,
        outside="clip",
        terminated="failure",
        set_state=lambda env, state: env.unwrapped.set_state(state[:2], state[2:]) or state,
        get_state=lambda env: env.unwrapped.state_vector(),
        subject=lambda observation: [0.0],
        disturbance=spaces.Box(0, 1e15, (1,)),
        disturb=blow,
    )
    assert rate(system, runs=5) == 0
    with pytest.raises(RunError, match="MuJoCo"):
        rate(system, lambda _: [1e15], runs=5)
    assert rate(system, lambda _: [1e15], runs=5, on_fault="fail") == 1


@pytest.mark.parametrize("copies", [1, 4])
@pytest.mark.parametrize(
    ("space", "pack", "unpack"),
    [
        (spaces.Dict(x=ANY), lambda x: {"x": x}, lambda seen: seen["x"]),
        (spaces.Tuple([ANY, spaces.Discrete(2)]), lambda x: (x, 1), lambda seen: seen[0] * seen[1]),
    ],
)
def test_observations_of_other_spaces(space, pack, unpack, copies):
    system = drift(
        env=lambda: wrappers.TransformObservation(Drift(), pack, space),
        set_state=lambda env, state: pack(set_x(env, state)),
        copies=copies,
    )
    assert rate(system, lambda seen: 1.0 * (unpack(seen) > 0.3)) == plain_rate()


@pytest.mark.parametrize("space", [spaces.MultiDiscrete([2, 2]), spaces.MultiBinary(2)])
def test_actions_of_other_spaces(space):
    system = drift(env=lambda: wrappers.TransformAction(Drift(), lambda a: a[:1] - a[1:], space))
    assert rate(system, lambda _: [1, 0]) == plain_rate()
    assert rate(system) == 0
    with pytest.raises(InputError, match="action 2 is not in"):
        rate(system, lambda _: [2, 0])
    testers = {"a": lambda _: [1, 0], "b": None}
    options = {"delta": [0.05], "epsilon": 0.2, "event": "failure", **ONLY_THE_SETS}
    assert harness.consensus(system, testers, **options).conditions


def test_an_environment_of_the_old_gym_is_named(monkeypatch):
    old = type("Env", (), {"__module__": "gym.core"})
    for env in (type("Mine", (old,), {}), old()):
        with pytest.raises(InputError, match=r"old gym package.*shimmy"):
            drift(env=env)
    gym = types.SimpleNamespace(envs=types.SimpleNamespace(registry={"Old-v0": None}))
    monkeypatch.setitem(sys.modules, "gym", gym)
    with pytest.raises(InputError, match="old gym package"):
        drift(env="Old-v0")


@pytest.mark.slow
def test_an_id_that_the_script_registered_reaches_the_workers():
    gymnasium.register("LocalDrift-v0", entry_point=Drift)
    assert rate(drift(env="LocalDrift-v0"), push, workers=2) == plain_rate()


def test_the_environment_with_its_subject_can_be_stepped():
    env = drift(subject=push, disturbance=ANY).make_env()
    env.reset(seed=0)
    assert env.step(np.array([-0.5]))[0] == pytest.approx([0.05])


def test_a_system_can_be_made_under_a_debugger():
    def peek(frame, event, argument):
        return peek if frame.f_locals is not None else None

    plain, tracer = drift().identity, sys.gettrace()
    sys.settrace(peek)
    try:
        assert drift().identity == plain
    finally:
        sys.settrace(tracer)


class Arrives(Drift):
    def step(self, action):
        return *super().step(action)[:2], bool(self.x[0] < 0.3), False, {}


@pytest.mark.parametrize("terminated", [None, "success"])
def test_a_statement_says_what_failure_is_and_how_many_runs_ended_early(terminated):
    system = drift(env=Arrives, outside="unsafe", terminated=terminated)
    result = harness.validate(system, retreat, Boxes([0.31], [0.39]), epsilon=0.1)
    assert "Failure is entering the failure set or leaving the state box." in result.statement()
    assert "22 of the certifying runs ended early" in result.statement()
    assert ("ended early" in " ".join(result.caveats())) == (terminated is None)


def test_a_rate_above_the_bound_is_explained():
    system = still(lambda states: (10 * states[:, 0]) % 1 > 0.9)
    result = harness.quantify(system, delta=[0.05], epsilon=0.01)
    assert result.failure_rate.low > 0.01
    assert "above the bound of 1%. The bound is only for the centroids" in result.statement()


def test_a_consensus_of_covers_speaks_of_centroids(robots):
    options = {"delta": COARSE, "epsilon": 0.1, "condition_states": 0, **ONLY_THE_SETS}
    assert "centroids" in harness.consensus(robots, {"a": "cbf", "b": "cbf"}, **options).statement()
