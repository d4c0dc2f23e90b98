"""The barrier of Wang, Ames and Egerstedt (2017), and the safety filter built on it."""

import numpy as np
from numpy.typing import ArrayLike

from safegym import kernels
from safegym.scenario import Scenario

SUBJECT, TESTER = 0, 1


def columns(rows: ArrayLike, width: int, name: str) -> np.ndarray:
    """Check rows (n, width) and lay them out as the kernels want: (width, n), contiguous."""
    array = np.asarray(rows, dtype=float)
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"each {name} must have {width} values; got shape {array.shape[1:]}")
    return np.ascontiguousarray(array.T)


def finite_columns(rows: ArrayLike, width: int, name: str) -> np.ndarray:
    """As `columns`, for values that a clip would otherwise turn from NaN into a number."""
    array = columns(rows, width, name)
    if not np.isfinite(array).all():
        raise ValueError(f"the {name} is NaN or infinite")
    return array


def barrier(states: ArrayLike, scenario: Scenario | None = None) -> np.ndarray:
    """States (n, 6) -> h (n,). Outside C, theory says that h ≥ 0 is safe for ever."""
    constants = (scenario or Scenario()).constants
    return kernels.barrier_terms(columns(states, 6, "state"), constants)[0]


def safety_filter(
    states: np.ndarray, wishes: np.ndarray, robot: int, scenario: Scenario
) -> np.ndarray:
    """The admissible actions (2, n) nearest to `wishes` (2, n) at `states` (6, n)."""
    share = float(scenario.subject_share if robot == SUBJECT else 1 - scenario.subject_share)
    if scenario.solver == "osqp":
        from safegym.osqp_filter import filter_actions

        return filter_actions(states, wishes, robot, share, scenario.constants)
    return kernels.filter_actions(states, wishes, robot, share, scenario.constants)
