"""Systems whose failure probability is known from every start. Nothing of the harness is imported.

A point in three dimensions drifts along x for one step, and fails behind a slanted wall. Each kind
of world hides its failures where a careless claim would take them in without testing them.
"""

from dataclasses import dataclass, replace

import gymnasium
import numpy as np
from gymnasium import spaces

NAMES = ["x", "y", "z"]
GAINS = 1.0, 3.0  # the declared range of the stress action_gain
PUSHES = spaces.Box(-1, 1, (1,), np.float64)  # 1 gives the whole drift, and -1 none of it
_OVERLOADED = 100.0  # how far a gain above the limit throws the point


@dataclass(frozen=True)
class World:
    starts: str  # "uniform", "normal", "boxes", "function", "reset" or "warm-up"
    weights: tuple[float, ...]  # across the wall
    wall: float
    drift: float
    chance: float  # that the point drifts at all
    reach: float = 1.0  # starts other than normal ones are uniform from 0 to this
    most_gain: float | None = None  # a higher one always fails. None: there is no stress.

    def margin(self, states):
        return self.wall - states[..., :3] @ self.weights

    def step(self, states, pushes, rng):
        drifts = rng.random(len(states)) < self.chance
        states[:, 0] += drifts * self.drift * (1 + pushes[:, 0]) / 2
        return states

    def draw(self, rng, count):
        """Starts as the user declared them. With a stress, the last column is its level."""
        if self.starts == "normal":
            return rng.normal(0.5, 0.17, (count, 3))
        states = rng.uniform(0, self.reach, (count, 3))
        if self.most_gain is None:
            return states
        gains = rng.uniform(GAINS[0], self.most_gain, count)  # a warm-up loses the higher ones
        return np.column_stack([states, gains])

    def failure_probability(self, starts, push=1.0):
        """In closed form, from each start."""
        crosses = self.margin(starts) <= self.weights[0] * self.drift * (1 + push) / 2
        is_certain = self.margin(starts) <= 0
        if self.most_gain is not None:
            is_certain |= starts[:, 3] > self.most_gain
        return np.where(is_certain, 1.0, self.chance * crosses)


class WorldEnv(gymnasium.Env):
    """The subject's action is always 1, so what arrives is the gain."""

    observation_space = spaces.Box(-np.inf, np.inf, (3,), np.float64)
    action_space = spaces.Box(-10, 10, (1,), np.float64)

    def __init__(self, world):
        self.world = world

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.push = -1.0
        self.state = self.np_random.uniform(0, self.world.reach, 3)
        return self.state.copy(), {}

    def step(self, action):
        self.state = self.world.step(self.state[None], np.array([[self.push]]), self.np_random)[0]
        self.state[0] += _OVERLOADED * (action[0] > (self.world.most_gain or np.inf))
        self.state[1] += 1e-9 * action[0]  # so that every level of the stress is seen to act
        return self.state.copy(), 0.0, False, False, {}


def rim(rng, starts="uniform"):
    """About 0.3% of the starts fail, all of them within a hair of the failure set."""
    weights = tuple(rng.uniform(0.9, 1.1, 3).tolist())
    wall = sum(weights) * rng.uniform(0.75, 0.77)
    return World(starts, weights, wall, rng.uniform(0.012, 0.013), rng.uniform(0.9, 1))


def normal(rng):
    """The state box is inferred from a sample, and about 1% of the starts fail."""
    world = rim(rng, "normal")
    return replace(world, wall=0.85 * world.wall, drift=2 * world.drift)


def band(rng):
    """About a fifth of the starts fail, in a wide band along the wall."""
    return replace(rim(rng), drift=rng.uniform(0.45, 0.6))


def short(rng, starts):
    """The starts fill a safe corner of the state box, and much of the rest of it fails."""
    return replace(band(rng), starts=starts, reach=rng.uniform(0.2, 0.4))


def overloaded(rng, starts):
    """The higher levels of the stress always fail, and no start has them."""
    return replace(short(rng, starts), most_gain=rng.uniform(1.5, 2.5))


WORLDS = {
    "a rim": rim,
    "a wide band": band,
    "normal starts": normal,
    "short boxes of starts": lambda rng: short(rng, "boxes"),
    "short resets": lambda rng: short(rng, "reset"),
    "levels lost in a warm-up": lambda rng: overloaded(rng, "warm-up"),
    "levels that a function leaves out": lambda rng: overloaded(rng, "function"),
}
