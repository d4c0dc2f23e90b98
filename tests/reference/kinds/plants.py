"""Kinds of actions, observations and precision, and what an environment carries within it."""

import numpy as np
from gymnasium import spaces

from tests.reference.plant import HIGH, LOW, Plant
from tests.reference.recipes import kind


def _acts_in(system, space, push):
    system.plant = type("Driven", (system.plant,), {"action_space": space, "push": push})


@kind("actions")
def box(system):
    pass


@kind("actions")
def single_precision_box(system):
    _acts_in(system, spaces.Box(-1, 1, (1,), np.float32), Plant.push)


@kind("actions")
def discrete(system):
    _acts_in(system, spaces.Discrete(3, start=-1), lambda self, action: float(action))


@kind("actions")
def multi_discrete(system):
    _acts_in(system, spaces.MultiDiscrete([2, 2]), lambda self, keys: keys[0] - 0.7 * keys[1])


@kind("actions")
def multi_binary(system):
    _acts_in(system, spaces.MultiBinary(2), lambda self, keys: keys[0] - 0.7 * keys[1])


@kind("observations")
def array(system):
    pass


@kind("observations")
def reused_array(system):
    class Reusing(system.plant):
        def observe(self):
            self.shown = getattr(self, "shown", np.zeros(2))
            self.shown[:] = self.state
            return self.shown

    system.plant = Reusing


@kind("observations")
def the_state_itself(system):
    class Exposed(system.plant):
        def observe(self):
            return self.state

    system.plant = Exposed


@kind("observations")
def dictionary(system):
    class Keyed(system.plant):
        observation_space = spaces.Dict(dict.fromkeys("xy", spaces.Box(-99, 99, (1,), float)))

        def observe(self):
            return {"x": self.state[:1], "y": self.state[1:]}

    system.plant = Keyed


@kind("observations")
def mixed_tuple(system):
    class Paired(system.plant):
        observation_space = spaces.Tuple([Plant.observation_space, spaces.Discrete(2)])

        def observe(self):
            return self.state, int(self.state[0] > 0)

    system.plant = Paired


@kind("precision")
def double(system):
    pass


@kind("precision")
def single_with_walls(system):
    class Walled(system.plant):
        def put(self, state):
            self.state = np.float32([np.clip(state[0], LOW[0], HIGH[0]), state[1]])

    system.plant = Walled


@kind("carried")
def nothing(system):
    pass


@kind("carried")
def noise(system):
    class Noisy(system.plant):
        def gust(self):
            return self.np_random.normal(0, 0.1)

    system.plant = Noisy


@kind("carried", never_with={"tester": ["numpy_noise"]})
def noise_of_the_global_generator(system):
    class Noisy(system.plant):
        def reset(self, *, seed=None, options=None):
            np.random.seed(seed)
            return super().reset(seed=seed, options=options)

        def gust(self):
            return np.random.normal(0, 0.1)

    system.plant = Noisy


@kind("carried")
def fixed_global_seed(system):
    class Seeding(system.plant):
        def reset(self, *, seed=None, options=None):
            np.random.seed(0)
            return super().reset(seed=seed, options=options)

    system.plant = Seeding


@kind("carried")
def wear_that_reset_forgets(system):
    class Wearing(system.plant):
        wear = 0.0

        def gust(self):
            self.wear += 0.01
            return self.wear % 0.137

    system.plant = Wearing


@kind("carried")
def wear_on_the_class(system):
    class Wearing(system.plant):
        wear = 0.0

        def gust(self):
            Wearing.wear += 0.01
            return Wearing.wear % 0.137

    system.plant = Wearing
    system.may_refuse(r"Wearing\.wear")
