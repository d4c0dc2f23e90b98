"""A controller of your own for the two-robot world. subjects.toml compares it with the CBF one.

safegym study examples/subjects.toml
"""

import numpy as np


def repelled(observation: np.ndarray) -> np.ndarray:
    """Head for the goal, pushed away by a potential field around the other robot."""
    offset, velocity, goal_offset = observation[0:2], observation[2:4], observation[6:8]
    distance = np.hypot(*offset)
    return np.clip(goal_offset - 2 * velocity, -1, 1) - 20 * offset / distance**4
