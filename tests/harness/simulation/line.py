"""A point that moves by its action, for stresses and warm-ups with closed-form answers."""

import gymnasium
import numpy as np
from gymnasium import spaces

import harness


class Line(gymnasium.Env):
    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = spaces.Box(-10, 10, (1,), np.float64)
    wind = 0.0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return put(self, self.np_random.random(1)), {}

    def step(self, action):
        return put(self, self.x + action + self.wind), 0.0, False, False, {}


def put(env, state):
    env.unwrapped.x = state
    return state.copy()


def beyond(limit):
    return harness.Boxes([[-np.inf], [limit]], [[-limit], [np.inf]])


def line(subject, limit, horizon, env=Line, **arguments):
    """It starts uniformly in [0, 1], and fails at `limit` on either side."""
    if arguments.get("starts") != "reset":
        arguments = {"low": [0], "high": [1], "set_state": put, "outside": "free"} | arguments
    usual = {"get_state": lambda env: env.unwrapped.x, "names": ["x"], "failed": beyond(limit)}
    return harness.GymSystem(env, subject=subject, horizon=horizon, **usual | arguments)


def forward(seen):
    return [1.0]


def home(seen):
    return -seen


def up_to_two(seen):
    """Stops in [2, 3), and one further for each step that it sees that late."""
    return [float(seen[0] < 2)]


def assert_rate(system, rate, tester=None, runs=1000, **options):
    found = harness.estimate(system, tester, runs=runs, beta=1e-3, **options)
    assert found.low <= rate <= found.high, f"{found.rate} is not {rate}"
    return found
