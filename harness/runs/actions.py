"""Checks a tester's actions and gives them the form that the environment expects."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError


class NaNAction(InputError):
    """The tester returned NaN. It is retried like a crash, but blamed on the input."""


class ActionChecker:
    """Continuous actions become float64, which is what the tape keeps, so a replay is exact."""

    def __init__(self, space: Any) -> None:
        self._space = space
        self.shape: tuple[int, ...] = space.shape
        self.size = math.prod(self.shape)
        self._choices = range(0)
        if isinstance(space, spaces.Discrete):
            self._choices = range(int(space.start), int(space.start + space.n))

    def batch(self, actions: Any, runs: int) -> np.ndarray:
        try:
            array = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"the tester's action is not an array of numbers: {actions!r}"
            ) from None
        if actions is None or array.shape != (runs, *self.shape):
            raise InputError(
                f"the tester's actions have shape {array.shape}, but {runs} run(s) with actions in "
                f"{self._space} need shape {(runs, *self.shape)}"
            )
        if not math.isfinite(array.sum()):
            raise NaNAction("the tester's action is NaN or infinite")
        if not self._choices:
            return array
        if len(wrong := array[~np.isin(array, self._choices)]):
            raise InputError(f"the tester's action {wrong[0]:g} is not in {self._space}")
        return array.astype(int)

    def single(self, action: Any) -> Any:
        """As `batch` for one action, but quick for a good one."""
        if self._choices:
            if isinstance(action, int | np.integer) and int(action) in self._choices:
                return int(action)
            return int(self.batch([action], 1)[0])
        if isinstance(action, np.ndarray | list | tuple):
            try:
                array = np.array(action, dtype=float)
                if array.shape == self.shape and math.isfinite(sum(array.flat)):
                    return array
            except (TypeError, ValueError):
                pass  # batch() says what is wrong
        return self.batch([action], 1)[0]
