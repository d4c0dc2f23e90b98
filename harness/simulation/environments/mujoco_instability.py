"""Detects a MuJoCo simulation that has become unstable.

When MuJoCo meets a huge or NaN value, it resets its own state and carries on. The robot is then
back in its initial pose, and the run would look safe.
"""

import sys
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from harness.utils.fingerprint import attribute_of, is_dead

_DEPTH, _MAX_OBJECTS = 3, 500


def mujoco_data_in(owner: Any) -> Any:
    """Search the attributes of `owner` for an `MjData`, such as `data` or `sim.data`, or None."""
    if (mujoco := sys.modules.get("mujoco")) is None:
        return None
    level = [owner]
    for _ in range(_DEPTH):
        level = list(islice((part for each in level for part in _parts(each)), _MAX_OBJECTS))
        for part in level:
            if isinstance(part, mujoco.MjData):
                return part
    return None


def mujoco_divergences(env: Any) -> np.ndarray | None:
    """A live view of MuJoCo's counters of huge or NaN values, or None if `env` has no MuJoCo."""
    if (data := mujoco_data_in(env)) is None:
        return None
    kinds = sys.modules["mujoco"].mjtWarning
    return data.warning.number[int(kinds.mjWARN_BADQPOS) : int(kinds.mjWARN_BADCTRL) + 1]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        parts = value[:1]  # assume that the other items are like the first
    else:
        attributes = attribute_of(value, "__dict__")
        parts = list(attributes.values()) if type(attributes) is dict else []
    return (part for part in parts if not is_dead(part) and not callable(part))
