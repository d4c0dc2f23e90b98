"""The barrier of Wang, Ames and Egerstedt (2017), and the safety filter built on it."""

import numpy as np
from numpy.typing import ArrayLike

from safegym import kernels
from safegym.layout import columns
from safegym.scenario import Scenario

SUBJECT, TESTER = 0, 1


def barrier(states: ArrayLike, scenario: Scenario | None = None) -> np.ndarray:
    """The barrier function h. In theory, robots that are apart and have h ≥ 0 never collide.

    Args:
        states: (n, 6).
        scenario: Its parameters. By default, the usual ones.

    Returns:
        (n,).

    Raises:
        ValueError: A state does not have six values.

    Example:
        >>> import safegym
        >>> safegym.barrier([[2, 0, 0, 0, 0, 0]])
        array([2.])
    """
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
