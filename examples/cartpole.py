"""CartPole under pushes. A linear controller is the subject, and the tester shoves the cart.

safegym study examples/cartpole.toml
"""

from typing import Any

import numpy as np

MAX_PUSH = 0.03  # m/s added to the cart's velocity in one step


def controller(observation: np.ndarray) -> int:
    position, velocity, angle, spin = observation
    return int(0.05 * position + 0.15 * velocity + 2 * angle + 0.5 * spin > 0)


def push(env: Any, action: int, disturbance: np.ndarray) -> int:
    """How a disturbance acts. Here it changes the state, and leaves the subject's action alone."""
    env.unwrapped.state = env.unwrapped.state + np.array([0, disturbance[0], 0, 0])
    return action


def set_state(env: Any, state: np.ndarray) -> np.ndarray:
    env.unwrapped.state = state  # on a wrapper, this would be silently ignored
    return state.astype(np.float32)


def get_state(env: Any) -> np.ndarray:
    return env.unwrapped.state


def random_pushes(observation: np.ndarray) -> list[float]:
    return [np.random.uniform(-MAX_PUSH, MAX_PUSH)]  # the harness seeds this for every run


def outward_pushes(observation: np.ndarray) -> list[float]:
    return [MAX_PUSH if observation[0] > 0 else -MAX_PUSH]
