"""Kinds of simulators, and how many copies of one are stepped side by side.

One that is not made by `GymSystem(...)` itself sets `system.constructor`. The reference loop still
steps the single environment that it stands for.
"""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from tests.reference.kinds.starts import RESETS
from tests.reference.plant import HIGH, LOW
from tests.reference.recipes import kind

DESCRIBED = {"low", "high", "horizon", "get_state", "failed", "outside", "periodic", "names"}
BY_ITS_OWN_RESET = {"setting": ["set_state", "not_set"]}


@kind("simulator")
def function(system):
    system.arguments["env"] = system.maker()


@kind("simulator")
def registered_with_a_short_time_limit(system):
    name, make = "GeneratedPlant-v0", system.maker()
    gymnasium.registry.pop(name, None)
    gymnasium.register(name, lambda **keywords: make(**keywords), max_episode_steps=2)
    system.arguments |= {"env": name, "env_kwargs": {"gain": 0.3}}


@kind("simulator", only_with=BY_ITS_OWN_RESET)
def describes_itself(system, **more):
    described = {key: value for key, value in system.arguments.items() if key in DESCRIBED}
    if isinstance(described.get("failed"), tuple):  # a region, which needs the harness's class
        described["failed"] = described["failed"].__call__
    system.left_out |= {*described, "set_state"}
    system.refusals = [each for each in system.refusals if "beneath_wrappers" not in each]

    class Described(system.plant):
        def safety_description(self):
            return described | {"reset_option": "state"} | more

    system.plant = Described
    function(system)


@kind(
    "simulator",
    only_with=BY_ITS_OWN_RESET
    | {"observations": ["array"], "angle": ["no_angle"], "precision": ["double"]}
    | {"roles": ["tester_alone"], "ending": ["at_the_horizon", "info_key"]}
    | {"carried": ["nothing", "noise"], "failure_set": ["boxes", "ball", "predicate"]},
    never_with={"starts": ["pinned", *RESETS[1:]]},
)
def has_its_own_batch(system):
    """The batch knows of no wrapper or parameter, so using it in spite of one would show."""

    class Boxed(system.plant):
        def put(self, state):
            super().put(np.clip(state, LOW, HIGH))

    system.plant = Boxed
    describes_itself(system, batch=partial(Batch, Boxed, system.arguments["failed"]))


class Batch:
    def __init__(self, plant, failed):
        self.plant, self.failed = plant, failed

    def reset(self, starts, seeds):
        self.plants = [self.plant() for _ in starts]
        for plant, start, seed in zip(self.plants, starts, seeds.tolist(), strict=True):
            plant.reset(seed=seed, options={"state": start})
        return np.array([plant.state for plant in self.plants])

    def step(self, actions):
        states = [plant.step(action)[0] for plant, action in zip(self.plants, actions, strict=True)]
        return np.array(states), np.array([self.failed(state) for state in states])

    def keep(self, runs):
        self.plants = [self.plants[run] for run in runs]


SIMPLE = {"parameters": ["fixed"], "wrapper": ["bare"], "outer_wrapper": ["bare"]}


@kind(
    "simulator",
    only_with=SIMPLE
    | {"observations": ["array"], "precision": ["double"], "carried": ["nothing"]}
    | {"roles": ["tester_alone"], "ending": ["at_the_horizon", "becomes_nan"]}
    | {"setting": ["set_state"], "copies": ["one"], "stress": ["calm"]},
)
def batched_function(system):
    def step(states, actions, rng):
        plant = system.plant()
        for state, action in zip(states, actions, strict=True):
            plant.put(state)
            state[:] = plant.step(action)[0]
        return states

    def construct(harness, arguments):
        del arguments["env"], arguments["set_state"], arguments["get_state"]
        space = system.plant.action_space
        return harness.GymSystem.from_dynamics(step, disturbance=space, **arguments)

    function(system)
    system.constructor = construct


def vector(name, make_vector):
    """Its copies are stepped by one call, so a `disturb` or a generator of them all differs."""
    only_with = SIMPLE | {"setting": ["set_state", "not_set"]}
    never_with = {"roles": ["disturbance_applied", "observation_attacked"]}
    never_with["carried"] = ["noise_of_the_global_generator"]
    never_with["ending"] = ["breaks_but_not_when_retried"]

    def construct(harness, arguments):
        given = dict(arguments)
        make, set_state, get_state = (given.pop(k, None) for k in ("env", "set_state", "get_state"))

        def set_states(envs, states):
            seen = list(map(set_state, envs.envs, states))
            space = envs.envs[0].observation_space
            return concatenate(space, seen, create_empty_array(space, len(seen)))

        return harness.GymSystem.from_vector(
            lambda copies: make_vector([make] * copies),
            set_states=set_state and set_states,
            get_states=get_state and (lambda envs: list(map(get_state, envs.envs))),
            **{"copies": 2} | given,
        )

    @kind("simulator", name=name, only_with=only_with, never_with=never_with)
    def edit(system):
        function(system)
        system.constructor = construct
        if hasattr(system.plant, "wear"):
            system.may_refuse("what the other copies do|whatever the seed")


def sb3_vector(makers):
    return pytest.importorskip("stable_baselines3.common.vec_env").DummyVecEnv(makers)


for mode in AutoresetMode:
    vector(f"vector_{mode.name.lower()}", partial(SyncVectorEnv, autoreset_mode=mode))
vector("vector_of_sb3", sb3_vector)


@kind("copies")
def one(system):
    pass


@kind("copies")
def three(system):
    system.arguments["copies"] = 3


@kind("copies")
def more_than_the_check_uses(system):
    system.arguments["copies"] = 16
