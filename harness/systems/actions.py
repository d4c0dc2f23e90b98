"""Checks actions, and gives them the form that the environment expects."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError


class NaNAction(InputError):
    """An action was NaN. It is retried like a crash, but blamed on the input."""


class ActionChecker:
    """Continuous actions are cast to `dtype` before they are recorded, so a replay is exact."""

    def __init__(self, space: Any, dtype: Any, whose: str = "the tester's") -> None:
        self._space, self._dtype, self._whose = space, dtype, whose
        self.shape: tuple[int, ...] = space.shape
        self.size = math.prod(self.shape)
        self._choices = range(0)
        if isinstance(space, spaces.Discrete):
            self._choices = range(int(space.start), int(space.start + space.n))

    def batch(self, actions: Any, runs: int) -> np.ndarray:
        try:
            array = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self._whose} action is not numbers: {actions!r:.80}") from None
        if array.shape != (runs, *self.shape):
            raise InputError(
                f"{self._whose} actions have shape {array.shape}, but {runs} run(s) with actions "
                f"in {self._space} need shape {(runs, *self.shape)}"
            )
        if not np.isfinite(array).all():
            raise NaNAction(f"{self._whose} action is NaN or infinite")
        if not self._choices:
            return array.astype(self._dtype, copy=False)
        if len(wrong := array[~np.isin(array, self._choices)]):
            raise InputError(f"{self._whose} action {wrong[0]:g} is not in {self._space}")
        return array.astype(int)

    def single(self, action: Any) -> Any:
        """As `batch` for one action, but quick for a good one."""
        if self._choices:
            if isinstance(action, (int, np.integer)) and int(action) in self._choices:
                return int(action)
            return int(self.batch([action], 1)[0])
        try:
            array = np.array(action, dtype=self._dtype)
            if array.shape == self.shape and math.isfinite(sum(array.ravel().tolist())):
                return array
        except (TypeError, ValueError):
            pass  # batch() says what is wrong
        return self.batch([action], 1)[0]
