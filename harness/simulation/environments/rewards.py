"""Rewards are only reported, so one that is not a number stops nothing. It counts as NaN."""

import math
from typing import Any

import numpy as np

_NUMBERS = float, int, np.floating, np.integer


def first_return(simulator: Any) -> float:
    """What a run's return begins at. NaN for a simulator of ours whose rewards are stand-ins."""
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
