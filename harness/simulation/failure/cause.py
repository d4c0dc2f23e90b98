"""What a cause of failure is shown, and what it must answer."""

from dataclasses import dataclass
from typing import Any, Protocol, SupportsFloat

import numpy as np

from harness.simulation.actions import Action
from harness.simulation.observations import Observation
from harness.utils.errors import InputError


@dataclass(slots=True)
class Step:
    """One step of one run: what was done, the state that it led to, and Gymnasium's answer."""

    action: Action  # the tester's, or the subject's when there is no disturbance
    state: np.ndarray
    observation: Observation
    reward: SupportsFloat
    terminated: bool
    truncated: bool
    info: dict[str, Any]


class Cause(Protocol):
    name: str  # to follow "failures by"
    words: str  # to follow "failure is"


class StepCause(Cause, Protocol):
    def fails_step(self, step: Step) -> bool:
        """Asked after every step that is not in C."""


class RunCause(Cause, Protocol):
    def fails_run(self, states: np.ndarray, actions: np.ndarray) -> bool:
        """Asked once a run is over, if it has not failed. Its states include the start."""


def as_verdict(answer: Any, asked: str) -> bool:
    """One truth value, which may be in an array. A number is refused: it may be a margin."""
    is_array = isinstance(answer, np.ndarray) and answer.dtype == bool and answer.size == 1
    if not is_array and not isinstance(answer, bool | np.bool_):
        raise InputError(f"{asked} must return True or False, not {answer!r:.80}")
    return bool(answer)
