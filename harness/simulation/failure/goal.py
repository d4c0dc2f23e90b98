"""The argument `must_succeed`: a run that ends without having reached its goal has failed.

Without it, a controller that stands still would be perfectly safe. Success can be signalled by
terminating, by a key of `info`, or by a function of a step, and there is a class for each.
"""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.simulation.failure.cause import Step
from harness.simulation.failure.failed_step import FailedStep
from harness.utils.errors import InputError

MustSucceed = str | Callable[[Step], bool]
BY_TERMINATING = "terminated"
_MISSED = "not succeeding"
_LIKELY_MISSPELT = 0.8  # difflib's similarity of two keys


class _Succeeded(FailedStep):
    """Calls the user's function as `failed_step` is called, but here True means success."""

    name = "must_succeed"


@dataclass(frozen=True)
class ByTerminating:
    causes = (_MISSED,)
    words = "reaching the horizon without the environment having terminated in success"

    def is_reached(self, step: Step) -> bool | None:
        return bool(step.terminated)


@dataclass(frozen=True)
class ByInfo:
    key: str

    @property
    def causes(self) -> tuple[str, ...]:
        return _MISSED, f"never having {self.key!r} in info"

    @property
    def words(self) -> str:
        return f"ending without info[{self.key!r}] having been true in any step"

    def is_reached(self, step: Step) -> bool | None:
        """None if the key is absent. Many environments add it only on reaching the goal."""
        if (value := step.info.get(self.key)) is None:
            return None
        flags = np.ravel(value.tolist() if hasattr(value, "tolist") else value).tolist()
        if flags not in ([0], [1]):  # NaN, a distance and the text "False" are all true to Python
            raise InputError(
                f"must_succeed needs info[{self.key!r}] to be True or False, or 1 or 0, but it is "
                f"{value!r:.80}. For any other value, give must_succeed a function of a step."
            )
        return bool(flags[0])

    def refuse_misspelling(self, info: dict[str, Any]) -> None:
        others = [key for key in info if isinstance(key, str) and key != self.key]
        for other in difflib.get_close_matches(self.key, others, 1, _LIKELY_MISSPELT):
            raise InputError(
                f"must_succeed names {self.key!r}, which was in no info of a whole run; did you "
                f"mean {other!r}? If the key is right, give must_succeed a function of a step."
            )


@dataclass(frozen=True, eq=False)
class ByFunction:
    succeeded: _Succeeded

    causes = (_MISSED,)
    words = "ending without must_succeed having been true of any step"

    def is_reached(self, step: Step) -> bool | None:
        return self.succeeded.fails_step(step)


Goal = ByTerminating | ByInfo | ByFunction


class GoalAttempt:
    """Tracks whether one run has reached its goal.

    `missed` is the status of a run that has not. The next status is for a run whose `info` never
    had the key, which is counted separately because the key may be wrong.
    """

    def __init__(self, goal: Goal, missed: int) -> None:
        self._goal, self._missed = goal, missed
        self._has_succeeded: bool | None = None  # None until a step reports either way

    def add(self, step: Step) -> None:
        self._last_info = step.info
        if not self._has_succeeded and (is_reached := self._goal.is_reached(step)) is not None:
            self._has_succeeded = is_reached

    @property
    def has_succeeded(self) -> bool:
        return bool(self._has_succeeded)

    def failure(self) -> int | None:
        """Call it when the run is over. Returns its failing status, or None if it succeeded."""
        if self._has_succeeded is None and isinstance(self._goal, ByInfo):
            self._goal.refuse_misspelling(self._last_info)
            return self._missed + 1
        return None if self._has_succeeded else self._missed


def goal_of(must_succeed: MustSucceed | None, state_size: int) -> Goal | None:
    if must_succeed is None:
        return None
    if callable(must_succeed):
        return ByFunction(_Succeeded(must_succeed, state_size))
    return ByTerminating() if must_succeed == BY_TERMINATING else ByInfo(must_succeed)


def check_goal(must_succeed: Any, terminated: str | None) -> None:
    """Raise an error if `must_succeed` is malformed, or contradicts `terminated`."""
    if must_succeed is None or callable(must_succeed):
        return
    if not isinstance(must_succeed, str) or not must_succeed:
        raise InputError(
            "must_succeed says what success is: 'terminated', if the environment terminates only "
            "at its goal; a key of info, such as 'is_success'; or a function of a step. It cannot "
            f"be {must_succeed!r:.80}."
        )
    if must_succeed == BY_TERMINATING and terminated == "failure":
        raise InputError(
            "must_succeed='terminated' takes terminating as success, but terminated='failure' "
            "takes it as failure. Name a key of info that is true on success, or give a function."
        )


def refuse_goal_without_an_environment(must_succeed: Any, why: str) -> None:
    if isinstance(must_succeed, str):
        raise InputError(
            f"must_succeed={must_succeed!r} needs an environment that terminates or gives an info, "
            f"but {why}. Give a function, such as must_succeed=lambda step: step.state[0] > 1."
        )
