"""Small systems whose answers are known."""

import sys
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces

import harness
from safegym import streams

ROOT = Path(__file__).parent.parent
SAFEGYM = [sys.executable, "-m", "harness.cli"]
COARSE = [1, 1, 0.5, 0.5, 0.5, 0.5]  # a quick delta for the two robots
EVERY_OPERATOR = [  # each rule cuts off a part of the unit square of its own
    "sqrt(s0 - 0.1) >= 0.1*s1",
    "ln(s1) > -2",
    "abs(s0 - 0.5)/exp(s1) < 0.3",
    "pow(s0, 2) + pow(s1 - 0.2, 2) <= 1",
]


class ToyBatch:
    def __init__(self, dynamics):
        self.dynamics = dynamics

    def reset(self, starts, seeds):
        self.states, self.keys, self.steps = starts.copy(), seeds.astype(np.uint64), 0
        return self.states.copy()

    def step(self, actions):
        luck = streams.uniform(self.keys, streams.Purpose.SENSING, 1, self.steps)[0]
        self.steps += 1
        self.states, failed = self.dynamics(self.states.copy(), actions, luck)
        return self.states.copy(), failed

    def keep(self, runs):
        self.states, self.keys = self.states[runs], self.keys[runs]


class Toy(gymnasium.Env):
    """`dynamics(states, actions, luck) -> (states, failed)`, on the unit box."""

    def __init__(self, dynamics, dimensions, action_space, facts):
        self.batch, self.facts, self.dimensions = ToyBatch(dynamics), facts, dimensions
        self.observation_space = spaces.Box(0, 1, (dimensions,), np.float64)
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        return self.batch.reset(np.array([options["state"]]), np.array([seed]))[0], {}

    def step(self, action):
        (state,), (failed,) = self.batch.step(np.array([action]))
        return state, 0.0, bool(failed), False, {"failed": failed}

    def safety_description(self):
        return {
            "low": np.zeros(self.dimensions),
            "high": np.ones(self.dimensions),
            "horizon": 1,
            "outside": "clip",
            "reset_option": "state",
            "get_state": lambda env: env.unwrapped.batch.states[0],
            "failed_info": "failed",
            "batch": partial(ToyBatch, self.batch.dynamics),
        } | self.facts


def toy(dynamics, dimensions=1, action_space=None, **facts):
    action_space = action_space or spaces.Box(-1, 1, (1,))
    return harness.GymSystem(partial(Toy, dynamics, dimensions, action_space, facts))


def still(chance, dimensions=1, **facts):
    """Nothing moves, and a run fails with probability `chance(states)`."""
    return toy(lambda states, _, luck: (states, luck < chance(states)), dimensions, **facts)


def ledge(action_space=None, moves=lambda actions: actions[:, 0], **facts):
    """The tester moves a point by up to 0.1 a step. It fails at 0.9 and beyond."""

    def dynamics(states, actions, luck):
        states = (states + 0.1 * moves(actions)[:, None]).clip(0, 1)
        return states, states[:, 0] >= 0.9

    return toy(dynamics, 1, action_space, failed=harness.Boxes([0.9], [np.inf]), **facts)


class Drift(gymnasium.Env):
    """An ordinary environment that does not describe itself: x moves by the action, plus noise."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = spaces.Box(-1, 1, (1,))

    def __init__(self, noise=0.0, trouble=None):
        self.noise, self.trouble = noise, trouble

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.zeros(1)
        return self.x, {}

    def step(self, action):
        if self.trouble:
            self.trouble(self)
        self.x = self.x + 0.1 * action + self.noise * self.np_random.standard_normal()
        return self.x, 0.0, False, False, {}


def set_x(env, state):
    env.unwrapped.x = state
    return state


def drift(noise=0.0, trouble=None, env=None, **changes):
    arguments = {
        "low": [0],
        "high": [1],
        "horizon": 3,
        "set_state": set_x,
        "get_state": lambda env: env.unwrapped.x,
        "failed": harness.Boxes([0.9], [np.inf]),
        "outside": "clip",
    }
    return harness.GymSystem(env or partial(Drift, noise, trouble), **arguments | changes)


def push(observation):
    return [1.0]


def retreat(observation):
    return [-1.0]


class Jitter:
    """A batched tester with uniform actions."""

    def __init__(self, low=-1.0, high=1.0):
        self.low, self.high = low, high

    def reset(self, observations, rng):
        self._rng = rng

    def act(self, observations, runs):
        return self._rng.uniform(self.low, self.high, (len(runs), 1))


def line(count=1000):
    return (np.arange(count)[:, None] + 0.5) / count


def stored_form(result):
    """Everything that would be saved, with arrays named by their content."""
    return harness.storage.codec.encode(result, {})
