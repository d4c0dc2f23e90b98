"""Converts rewards to floats, so that results can report the mean return.

No claim depends on the return, so a reward that is not a number becomes NaN and is not an error.
"""

import math
from typing import Any

import numpy as np

_NUMBERS = float, int, np.floating, np.integer


def first_return(simulator: Any) -> float:
    """The return of a run before its first step: 0, or NaN if the simulator has no rewards."""
    return math.nan if getattr(simulator, "has_no_rewards", False) is True else 0.0


def as_reward(given: Any) -> float:
    if isinstance(given, _NUMBERS):
        return float(given)
    try:
        return float(np.asarray(given).item())
    except Exception:
        return math.nan


def as_rewards(given: np.ndarray) -> np.ndarray:
    return given if given.dtype.kind in "fiub" else np.array(list(map(as_reward, given)))
