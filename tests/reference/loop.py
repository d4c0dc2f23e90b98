"""The plainest loop that means what the manual says. It imports nothing of the harness.

It takes the arguments of `GymSystem` as a dict, and is given new ones, with a new subject and
tester, for every run. So nothing has to be put back, batched or checked.
"""

from collections.abc import Callable
from copy import deepcopy
from operator import le
from types import SimpleNamespace
from typing import NamedTuple

import gymnasium
import numpy as np

from tests.reference import stresses


class Run(NamedTuple):
    ending: str  # "failed", "passed", "ended early" or "broke"
    states: np.ndarray | None = None  # as reported, the start first; None if the run broke
    actions: np.ndarray | None = None  # the tester's


class Boxes(NamedTuple):
    low: list
    high: list

    def __call__(self, state):
        at = state.tolist()
        return any(all(map(le, a, at)) and all(map(le, at, b)) for a, b in zip(*self, strict=True))


class Ball(NamedTuple):
    dims: list
    centre: list
    radius: float

    def __call__(self, state):
        return np.linalg.norm(state[self.dims] - self.centre) <= self.radius


class Requirement(NamedTuple):
    """A formula, and what it means, written by hand as a function of its named signals."""

    formula: str
    holds: Callable[..., bool]


def run(arguments, tester, start, seed):
    given, env = arguments.get, make(arguments)
    varied, ranged = given("vary", {}), stresses.ranges(arguments)
    named = dict(zip(varied | ranged, start[len(arguments["names"]) :], strict=True))
    values = {name: named[name] for name in varied}
    levels = given("stress", {}) | {name: named[name] for name in ranged}
    # The generated plants can reset to a state, so their wrappers never see any other.
    options = None if given("starts") == "reset" else {"state": start[: len(arguments["names"])]}
    set_parameters(arguments, env, values)
    observation, _ = env.reset(seed=seed, options=options)
    set_parameters(arguments, env, values)

    has_subject, disturbance = "subject" in arguments, given("disturbance")
    subject = begun(arguments["subject"], observation) if has_subject else None
    sense, act = stresses.stressed(subject, levels, seed, env, nearest_zero(env.action_space))

    def driven(observation, chosen):
        """What the subject asks for, and what the environment is given."""
        disturb, seen = given("disturb", lambda env, own, push: own + push), sense(observation)
        if given("disturbs") == "observation":
            return act(disturb(env, seen, held(disturbance, chosen)))
        command, action = act(seen)
        if disturbance is None:
            return command, action
        return command, disturb(env, held(env.action_space, action), held(disturbance, chosen))

    for _ in range(stresses.warm_up_steps(arguments, seed)):
        observation, _, ended, _, info = env.step(driven(observation, nearest_zero(disturbance))[1])
        assert not ended and not step_fails(
            arguments, state_of(arguments, env, observation), 0, info
        )

    tester = begun(tester, observation) if tester else None
    states, testers_actions, judged_actions = [state_of(arguments, env, observation)], [], []
    ending, goal, has_succeeded = "passed", given("must_succeed"), False
    for step in range(1, arguments["horizon"] + 1):
        space = disturbance if has_subject else env.action_space
        action = chosen = tester(deepcopy(observation)) if tester else nearest_zero(space)
        testers_actions.append(np.ravel(chosen).copy())
        if has_subject:
            command, action = driven(observation, chosen)
        judged_actions.append(np.copy(chosen if space is not None else command))
        try:
            observation, reward, terminated, _, info = env.step(action)
        except ArithmeticError:
            return Run("broke")
        states.append(state_of(arguments, env, observation))
        if not np.isfinite(states[-1]).all():
            return Run("broke")
        step_says = given("failed_step", lambda step: False)
        whole = SimpleNamespace(reward=reward, state=states[-1], terminated=terminated)
        whole.truncated = step == arguments["horizon"]
        has_succeeded |= bool(terminated if goal == "terminated" else info.get(goal))
        if step_fails(arguments, states[-1], terminated, info) or step_says(whole):
            ending = "failed"
            break
        if terminated and step < arguments["horizon"]:
            ending = "ended early"
            break

    states = np.array(states)
    if ending != "failed" and whole_run_fails(arguments, states, np.array(judged_actions), values):
        ending = "failed"
    if goal and not has_succeeded:
        ending = "failed"
    judged_whole = {"requirement", "failed_run", "must_succeed"} & arguments.keys()
    if given("outside") == "clip" and not judged_whole:
        states[1:] = states[1:].clip(arguments["low"], arguments["high"])  # never a start
    parameters = np.tile(list(named.values()), (len(states), 1))
    return Run(ending, np.hstack([states, parameters]), np.array(testers_actions))


def make(arguments):
    source, keywords = arguments["env"], arguments.get("env_kwargs", {})
    if isinstance(source, str):
        return gymnasium.make(source, max_episode_steps=-1, disable_env_checker=True, **keywords)
    return source(**keywords)


def set_parameters(arguments, env, values):
    if "set_parameters" in arguments:
        arguments["set_parameters"](env, values)
    else:
        vars(env.unwrapped).update(values)


def state_of(arguments, env, observation):
    if "get_state" in arguments:
        state = np.array(arguments["get_state"](env), dtype=float)
    else:
        state = np.array(gymnasium.spaces.flatten(env.observation_space, observation), dtype=float)
    for dim in arguments.get("periodic", []):
        low, high = arguments["low"][dim], arguments["high"][dim]
        state[dim] = low + (state[dim] - low) % (high - low)
    return state


def step_fails(arguments, state, terminated, info):
    in_c = arguments.get("failed", lambda state: False)
    outside = arguments.get("outside", "unsafe" if "low" in arguments else "free")
    nearest = state if outside == "free" else state.clip(arguments["low"], arguments["high"])
    has_left = any(np.float32(state) != np.float32(nearest))  # a wall may be in single precision
    report = arguments.get("failed_info", lambda info: False)
    return (
        in_c(state)
        or in_c(nearest)
        or (has_left and outside == "unsafe")
        or (report(info) if callable(report) else info[report])
        or (terminated and arguments.get("terminated") == "failure")
    )


def whole_run_fails(arguments, states, actions, values):
    signals = dict(zip(arguments["names"], states.T, strict=True)) | values
    if not all(each.holds(**signals) for each in arguments.get("requirement", {}).values()):
        return True
    return "failed_run" in arguments and arguments["failed_run"](states, actions)


def begun(controller, observation):
    """A subject or tester of any form at the start of a run, as a function of one observation."""
    if hasattr(controller, "act") and not callable(controller):
        controller.reset(batch_of(observation), np.random.default_rng(0))
        return lambda seen: controller.act(batch_of(seen), np.array([0]))[0]
    if hasattr(owner := getattr(controller, "__self__", controller), "reset"):
        owner.reset()
    if not hasattr(controller, "predict"):
        return controller
    memory = None

    def predict(seen):
        nonlocal memory
        is_first = np.array([memory is None])
        actions, memory = controller.predict(
            batch_of(seen), state=memory, episode_start=is_first, deterministic=True
        )
        return actions[0]

    return predict


def batch_of(observation):
    if isinstance(observation, dict):
        return {key: batch_of(part) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(map(batch_of, observation))
    return np.array([observation])


def held(space, action):
    is_bounded = isinstance(space, gymnasium.spaces.Box)
    return np.clip(action, space.low, space.high) if is_bounded else action


def nearest_zero(space):
    if space is None or isinstance(space, gymnasium.spaces.Discrete):
        return 0
    return held(space, np.zeros(space.shape, space.dtype))
