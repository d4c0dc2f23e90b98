"""The interface of a cause of failure, which judges either single steps or whole runs."""

from dataclasses import dataclass
from typing import Any, Protocol, SupportsFloat

import numpy as np

from harness.simulation.actions import Action
from harness.simulation.observations import Observation
from harness.utils.errors import InputError


@dataclass(slots=True)
class Step:
    """One step of one run: the action, the state that it led to, and what `env.step` returned."""

    action: Action  # the tester's, or the subject's when there is no disturbance
    state: np.ndarray
    observation: Observation
    reward: SupportsFloat
    terminated: bool
    truncated: bool
    info: dict[str, Any]


class Cause(Protocol):
    name: str  # a short label, which completes "failures by ..."
    words: str  # a phrase for the statement, which completes "Failure is ..."


class StepCause(Cause, Protocol):
    def fails_step(self, step: Step) -> bool:
        """Called after every step whose state is outside the failure set."""


class RunCause(Cause, Protocol):
    def fails_run(self, states: np.ndarray, actions: np.ndarray) -> bool:
        """Called at the end of a run that has not failed yet. `states` includes the start."""


def as_verdict(answer: Any, asked: str) -> bool:
    """Check that the user's function named `asked` returned one bool, alone or in an array.

    A number is refused. It could be a margin, where a nonzero value means the opposite of True.
    """
    is_array = isinstance(answer, np.ndarray) and answer.dtype == bool and answer.size == 1
    if not is_array and not isinstance(answer, bool | np.bool_):
        raise InputError(f"{asked} must return True or False, not {answer!r:.80}")
    return bool(answer)
