"""Kinds of simulators, and how many copies of one are stepped side by side.

One that is not made by `GymSystem(...)` itself sets `system.constructor`. The reference loop still
steps the single environment that it stands for.
"""

from functools import partial

import gymnasium
import numpy as np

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


@kind("copies")
def one(system):
    pass


@kind("copies")
def three(system):
    system.arguments["copies"] = 3


@kind("copies")
def more_than_the_check_uses(system):
    system.arguments["copies"] = 16
