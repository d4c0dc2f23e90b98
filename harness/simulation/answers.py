"""Reads the value that the function given to `GymSystem.from_function` returned.

Python treats None as false, so a forgotten `return` would pass for a safe run. Anything but a clear
answer is therefore an error.
"""

import math
import numbers
from typing import Any

import numpy as np

from harness.simulation.actions import NaNAction
from harness.utils.arguments import shown
from harness.utils.errors import InputError

Answer = tuple[bool, float]  # whether the run failed, and its margin or NaN


class NotAnAnswer(InputError):
    """The function returned something unusable.

    That is a bug in the function and not a simulator's fault, so the job stops even with
    `on_fault="fail"`.
    """


def read_failed(returned: Any) -> Answer:
    value = _single_value(returned)
    if isinstance(value, numbers.Real) and value in (0, 1):
        return bool(value), math.nan
    raise NotAnAnswer(
        f"failed must return True or False (or 1 or 0), but it returned {shown(returned)}. "
        + _advice(value, "If that is a distance from failure, give the function as margin")
    )


def read_margin(returned: Any) -> Answer:
    value = _single_value(returned)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise NotAnAnswer(
            f"margin must return a finite number, but it returned {shown(returned)}. "
            + _advice(value, "If that says whether the run failed, give the function as failed")
        )
    if not math.isfinite(value):  # the simulation may have diverged, which counts as a broken run
        raise NaNAction(f"margin must return a finite number, but it returned {value}")
    return float(value) <= 0, float(value)


def _single_value(returned: Any) -> Any:
    """The Python scalar in a NumPy, torch or JAX array of size one. Other values are unchanged."""
    if type(returned) in (bool, float) or np.ma.is_masked(returned):
        return returned
    shape = getattr(returned, "shape", None)
    is_single = isinstance(shape, tuple) and math.prod(shape) == 1 and hasattr(returned, "item")
    return returned.item() if is_single else returned


def _advice(value: Any, for_a_number: str) -> str:
    if value is None:
        return "Make sure that every path through the function ends in a return statement"
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return for_a_number
    return "Return one value for the whole episode"
