"""Finds the step at which each run failed, so that a result can show when failures happen."""

from collections.abc import Mapping

import numpy as np

from harness.domain.requirements.requirement import Requirements
from harness.simulation.failure.judge import Judge
from harness.simulation.failure.status import FAILED, FIRST_CAUSE, TOLD


def steps_of_failures(
    statuses: np.ndarray, steps: np.ndarray, horizon: int, judge: Judge
) -> np.ndarray:
    """The last step of each run that was stopped by a failure.

    Runs that broke, or that were judged only after they ended, have no such step and are left out.
    """
    by_a_step = (statuses >= FIRST_CAUSE) & (statuses < FIRST_CAUSE + len(judge.step_causes))
    by_a_step |= statuses == judge.terminated_after_success
    told_early = (statuses == TOLD) & (steps < horizon)
    return steps[((statuses == FAILED) | by_a_step | told_early) & (steps > 0)]


def steps_of_violations(
    requirements: Requirements,
    signals: Mapping[int, np.ndarray],
    steps: np.ndarray,
    violated: np.ndarray,
) -> np.ndarray:
    """The step at which each run stopped meeting the requirement numbered `violated`, by bisection.

    `signals` are (samples, runs). A requirement that is not yet met at the start, as an
    `eventually` is not, is broken at no particular step, and such runs are left out.
    """
    runs = np.arange(len(steps))

    def holds_until(step: np.ndarray) -> np.ndarray:
        return np.asarray(requirements.robustness(signals, step + 1)[violated, runs] >= 0)

    if not len(runs):
        return steps
    held, broken = np.zeros_like(steps), steps
    held_at_first = holds_until(held)
    while (broken - held)[held_at_first].max(initial=0) > 1:
        middle = (held + broken) // 2
        holds = holds_until(middle)
        held, broken = np.where(holds, middle, held), np.where(holds, broken, middle)
    return broken[held_at_first]
