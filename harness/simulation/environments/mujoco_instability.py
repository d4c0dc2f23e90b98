"""MuJoCo answers a huge or NaN value by resetting its own state, which can pass for a safe run."""

import sys
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from harness.utils.fingerprint import attribute_of, is_dead

_DEPTH, _MAX_OBJECTS = 3, 500


def mujoco_data_in(owner: Any) -> Any:
    """The nearest `MjData` that an environment holds, as `data` or as `sim.data`. Else None."""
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
    """A live view of how often MuJoCo has met a huge or NaN value, and quietly replaced it."""
    if (data := mujoco_data_in(env)) is None:
        return None
    kinds = sys.modules["mujoco"].mjtWarning
    return data.warning.number[int(kinds.mjWARN_BADQPOS) : int(kinds.mjWARN_BADCTRL) + 1]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        parts = value[:1]  # the items of a list are taken to be alike
    else:
        attributes = attribute_of(value, "__dict__")
        parts = list(attributes.values()) if type(attributes) is dict else []
    return (part for part in parts if not is_dead(part) and not callable(part))
