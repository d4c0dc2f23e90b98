"""The one environment and control law that every generated system is a variation of."""

import math

import gymnasium
import numpy as np
from gymnasium import spaces

LOW, HIGH, HORIZON = [-1.2, -np.pi], [1.2, np.pi], 6


class Plant(gymnasium.Env):
    """A position x and a heading y. Its runs are short, and end in every way."""

    action_space = spaces.Box(-1, 1, (1,), np.float64)
    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def __init__(self, gain=0.25):
        self.gain, self.wind, self.state = gain, 0.0, np.zeros(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        own = self.np_random.uniform([-1, -3], [1, 3])
        self.put(options["state"] if options else own)
        return self.observe(), {}

    def step(self, action):
        (x, y), push = self.state.tolist(), self.push(action)
        x += self.gain * push + 0.12 * math.sin(y) + self.wind + self.gust()
        self.put([x, y + 0.1 + 0.3 * push])
        return self.observe(), 0.0, self.has_ended(), False, {"scraped": -0.5 < x < -0.4}

    def put(self, state):
        self.state = np.array(state, dtype=float)

    def observe(self):
        return self.state.copy()

    def push(self, action):
        return min(max(float(action[0]), -1), 1)

    def gust(self):
        return 0.0

    def has_ended(self):
        return False


def get_state(env):
    return env.unwrapped.state


def law(space, phase, observation, memory=0.0):
    """An action that shows any change in what is seen or remembered, and may be out of bounds."""
    seen = numbers(observation)
    signal = sum(value / (1 + index / 3) for index, value in enumerate(seen))
    level = math.sin(signal + phase + memory)
    if isinstance(space, spaces.Box):
        return (1.5 * level * space.high).astype(space.dtype)
    choice = int(40 * (level + 1))
    if isinstance(space, spaces.Discrete):
        return int(space.start + choice % space.n)
    return np.array([choice % 2, choice // 2 % 2], dtype=space.dtype)


def numbers(observation):
    if isinstance(observation, dict):
        observation = tuple(observation[key] for key in sorted(observation))
    if isinstance(observation, tuple):
        return [value for part in observation for value in numbers(part)]
    return np.ravel(observation).tolist()


def rows(batch):
    """The observations of a batch, one by one."""
    if isinstance(batch, dict):
        batch = tuple(batch[key] for key in sorted(batch))
    return list(zip(*map(rows, batch), strict=True) if isinstance(batch, tuple) else batch)
