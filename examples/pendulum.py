"""Pendulum, whose angle is periodic. A damper must keep it from spinning faster than 6 rad/s.

python examples/pendulum.py
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

import harness


def damper(observation: np.ndarray) -> np.ndarray:
    return np.clip(-0.3 * observation[2:], -1, 1)


def with_the_swing(observation: np.ndarray) -> np.ndarray:
    return 0.5 * np.sign(observation[2:])


def set_state(env: Any, state: np.ndarray) -> np.ndarray:
    env.unwrapped.state = state  # the reset option x_init is a bound, not a state
    return np.array([np.cos(state[0]), np.sin(state[0]), state[1]], dtype=np.float32)


system = harness.GymSystem(
    "Pendulum-v1",
    names=["angle", "spin"],
    units=["rad", "rad/s"],
    low=[-np.pi, -8],
    high=[np.pi, 8],
    periodic=[0],  # Pendulum never wraps its angle; the harness does
    horizon=30,
    set_state=set_state,
    get_state=lambda env: env.unwrapped.state,
    failed=lambda state: abs(state[1]) > 6,
    subject=damper,
    disturbance=Box(-0.5, 0.5, (1,)),  # added to the damper's torque
)

if __name__ == "__main__":
    print(harness.check(system, with_the_swing))
    result = harness.quantify(system, with_the_swing, epsilon=0.01, delta=[0.2, 0.5])
    print(result)

    hanging, hanging_a_turn_later, upright = [np.pi, 0], [3 * np.pi, 0], [0, 3]
    print(result.safe_set.contains([hanging, hanging_a_turn_later, upright]))
