"""Kinds of roles, and of subjects and testers: their forms, their memory and their luck."""

import itertools
import random
from collections import deque
from functools import partial
from types import FunctionType

import numpy as np
from gymnasium import spaces

from tests.reference.plant import HORIZON, law, rows
from tests.reference.recipes import kind

CONTINUOUS = {"actions": ["box", "single_precision_box"]}
ABSENT = {"subject": {"roles": ["tester_alone"]}, "tester": {"roles": ["subject_alone"]}}
PHASES = {"subject": 0.0, "tester": 2.0}  # so that they often push against each other
PUSH = 0.3


def _disturbed(system, disturbance):
    system.spaces = {"subject": system.plant.action_space, "tester": disturbance}
    system.arguments["disturbance"] = disturbance


@kind("roles", only_with=CONTINUOUS)
def disturbance_added(system):
    _disturbed(system, spaces.Box(-PUSH, PUSH, (1,), system.plant.action_space.dtype))


@kind("roles")
def disturbance_applied(system):
    def disturb(env, action, disturbance):
        env.unwrapped.put(env.unwrapped.state + disturbance / 3)
        return action

    _disturbed(system, spaces.Box(-PUSH, PUSH, (1,), np.float64))
    system.arguments["disturb"] = disturb


@kind(
    "roles",
    only_with={"observations": ["array", "reused_array", "the_state_itself"]},
    never_with={"outer_wrapper": ["stacked_frames"]},
)
def observation_attacked(system):
    def disturb(env, observation, disturbance):
        return observation + disturbance * [1, -2]

    _disturbed(system, spaces.Box(-PUSH, PUSH, (1,), np.float64))
    system.arguments |= {"disturbs": "observation", "disturb": disturb}


@kind("roles")
def subject_alone(system):
    system.spaces = {"subject": system.plant.action_space}


@kind("roles")
def tester_alone(system):
    system.spaces = {"tester": system.plant.action_space}


def controller(make=None, may_refuse=None, **rules):
    """Register `make(act) -> controller` as a kind of subject and as a kind of tester.

    `act(observation, memory=0.0)` gives an action that suits its role.
    """
    if make is None:
        return partial(controller, may_refuse=may_refuse, **rules)
    for role in ("subject", "tester"):
        never_with = ABSENT[role] if make.__name__ != "function" else None
        edit = partial(_cast, role, make, may_refuse)
        kind(role, name=make.__name__, never_with=never_with, **rules)(edit)
    return make


def _cast(role, make, refusal, system):
    if refusal:
        system.may_refuse(refusal)
    if role in system.spaces:
        made = make(partial(law, system.spaces[role], PHASES[role]))
        if role == "subject":
            system.arguments["subject"] = made
        else:
            system.tester = made


@controller
def function(act):
    return lambda observation: act(observation)


@controller
def edits_its_observation(act):
    def scribble(part):
        if isinstance(part, np.ndarray):
            part[...] = 0
        elif isinstance(part, dict | tuple):
            for each in part.values() if isinstance(part, dict) else part:
                scribble(each)

    def control(observation):
        action = act(observation)
        scribble(observation)
        return action

    return control


@controller(only_with=CONTINUOUS)
def reuses_its_action(act):
    action = np.zeros(1)

    def control(observation):
        action[:] = act(observation)
        return action

    return control


@controller
def attribute(act):
    class Integrator:
        def __init__(self):
            self.total = 0.0

        def __call__(self, observation):
            self.total += 0.7
            return act(observation, self.total)

    return Integrator()


@controller
def bound_method_with_a_nested_array(act):
    class Filter:
        def __init__(self):
            self.parts = {"estimates": [np.zeros(2)]}

        def control(self, observation):
            self.parts["estimates"][0] += 0.7
            return act(observation, self.parts["estimates"][0][1])

    return Filter().control


@controller
def attribute_made_on_first_use(act):
    class Lazy:
        def __call__(self, observation):
            self.steps = getattr(self, "steps", 0) + 1
            return act(observation, self.steps)

    return Lazy()


@controller
def slots(act):
    class Slotted:
        __slots__ = ("total",)

        def __init__(self):
            self.total = 0.0

        def __call__(self, observation):
            self.total += 0.7
            return act(observation, self.total)

    return Slotted()


@controller
def argument_of_a_partial(act):
    def control(recent, observation):
        recent.append(recent[-1] + 0.7)
        return act(observation, sum(recent))

    return partial(control, deque([0.0], maxlen=2))


@controller
def closure(act):
    total = 0.0

    def control(observation):
        nonlocal total
        total += 0.7
        return act(observation, total)

    return control


@controller
def list_that_only_grows(act):
    history = []

    def control(observation):
        history.append(0.7)
        return act(observation, sum(history))

    return control


@controller
def global_variable(act):
    def control(observation):
        global TOTAL, ACT
        TOTAL += 0.7
        return ACT(observation, TOTAL)

    return FunctionType(control.__code__, {"__name__": __name__, "TOTAL": 0.0, "ACT": act})


@controller
def class_attribute(act):
    class Shared:
        total = 0.0

        def __call__(self, observation):
            Shared.total += 0.7
            return act(observation, Shared.total)

    return Shared()


@controller
def needs_its_reset(act):
    class Timed:
        def __init__(self):
            self.clock = iter(range(5, 10**6))

        def reset(self):
            self.clock = iter(range(10**6))

        def __call__(self, observation):
            return act(observation, next(self.clock))

    return Timed()


@controller(may_refuse="clock")
def iterator_without_a_reset(act):
    class Timed:
        def __init__(self):
            self.clock = itertools.count()

        def __call__(self, observation):
            return act(observation, min(next(self.clock), HORIZON))

    return Timed()


@controller
def table_that_is_written_to(act):
    class Tabled:
        def __init__(self):
            self.visits = np.zeros(20_000)

        def __call__(self, observation):
            self.visits[0] += 0.7
            return act(observation, self.visits[0])

    return Tabled()


@controller
def callable_with_act_and_reset(act):
    class Controller:
        def reset(self):
            pass

        def act(self, observation):
            return act(observation)

        __call__ = act

    return Controller()


@controller
def policy(act):
    class Policy:
        def predict(self, observations, state=None, episode_start=None, deterministic=False):
            return np.array([act(row, deterministic) for row in rows(observations)]), None

    return Policy()


@controller
def policy_that_needs_its_reset(act):
    class Policy:
        steps = 5

        def reset(self):
            self.steps = 0

        def predict(self, observations, **_):
            self.steps += 1
            return np.array([act(row, self.steps) for row in rows(observations)]), None

    return Policy()


@controller
def recurrent_policy(act):
    class Recurrent:
        def predict(self, observations, state=None, episode_start=None, deterministic=False):
            seen = rows(observations)
            hidden = np.zeros(len(seen)) if state is None else state[0][0, :, 0]
            actions = np.array(list(map(act, seen, hidden + episode_start)))
            hidden = hidden + actions.reshape(len(seen), -1)[:, 0]
            return actions, (hidden.reshape(1, -1, 1),)

    return Recurrent()


@controller
def batched(act):
    class Batched:
        def reset(self, observations, rng):
            self._memory = {"totals": np.zeros(len(rows(observations)))}

        def act(self, observations, runs):
            totals = self._memory["totals"]
            actions = np.array(list(map(act, rows(observations), totals[runs])))
            totals[runs] += 0.7 + actions.reshape(len(runs), -1)[:, 0]
            return actions

    return Batched()


@kind("tester", never_with=ABSENT["tester"])
def none(system):
    pass


def random_tester(make=None, **only_with):
    """Register `make() -> tester`, whose actions are its draws from a uniform within ±PUSH."""
    if make is None:
        return partial(random_tester, **only_with)

    def edit(system):
        system.tester, system.tester_is_random = make(), True

    rules = {"only_with": CONTINUOUS | only_with, "never_with": ABSENT["tester"]}
    kind("tester", name=make.__name__, **rules)(edit)
    return make


@random_tester
def numpy_noise():
    return lambda observation: [np.random.uniform(-PUSH, PUSH)]


@random_tester
def python_noise():
    return lambda observation: [random.uniform(-PUSH, PUSH)]


@random_tester
def own_generator():
    rng = np.random.default_rng()  # so runs repeat only if the harness seeds it
    return lambda observation: [rng.uniform(-PUSH, PUSH)]


@random_tester
def draws_for_each_run():
    class Draws:
        def reset(self, observations, rng):
            self._pushes = rng.uniform(-PUSH, PUSH, (len(rows(observations)), 1))

        def act(self, observations, runs):
            return self._pushes[runs]

    return Draws()


@random_tester(copies=["three", "more_than_the_check_uses"])
def draws_once_for_a_batch():
    class DrawsOnce:
        def reset(self, observations, rng):
            self._push = rng.uniform(-PUSH, PUSH)

        def act(self, observations, runs):
            return np.full((len(runs), 1), self._push)

    return DrawsOnce()
