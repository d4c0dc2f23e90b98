"""Checks actions, and gives them the form that the environment expects."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import DTypeLike

from harness.utils.errors import InputError

Action = int | np.ndarray  # of one run, once it has been checked


class NaNAction(InputError):
    """An action was NaN. It is retried like a crash, but blamed on the input."""


def action_bounds(space: spaces.Space) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest action. Spaces that the harness cannot drive are refused."""
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, dtype=int), np.ones(space.shape, dtype=int)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return np.asarray(space.start), np.asarray(space.start + counts - 1)
    raise InputError(
        f"actions must be a Box, Discrete, MultiDiscrete or MultiBinary, not {space}; "
        "convert them with gymnasium.wrappers.TransformAction"
    )


def nearest_zero(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The action of a tester that does nothing."""
    return np.clip(0, low, high)


class ActionChecker:
    """Continuous actions are cast to `dtype` before they are recorded, so a replay is exact."""

    def __init__(
        self, space: spaces.Space, dtype: DTypeLike | None, whose: str = "the tester's"
    ) -> None:
        self._space, self._dtype, self._whose = space, dtype, whose
        self.shape = space.shape or ()
        self.size = math.prod(self.shape)
        self.is_continuous = isinstance(space, spaces.Box)
        self.low, self.high = action_bounds(space)
        self.choices = range(0)
        if isinstance(space, spaces.Discrete):
            self.choices = range(int(self.low), int(self.high) + 1)

    def idle(self) -> Action:
        return self.single(nearest_zero(self.low, self.high))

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
        if self.is_continuous:
            return array.astype(self._dtype, copy=False)
        if len(wrong := array[array != array.round().clip(self.low, self.high)]):
            raise InputError(f"{self._whose} action {wrong[0]:g} is not in {self._space}")
        return array.astype(int if self.choices else self._space.dtype)

    def single(self, action: Any) -> Action:
        """As `batch` for one action, but quick for a good one."""
        if type(action) is int and action in self.choices:
            return action
        if self.choices:
            if isinstance(action, np.integer) and int(action) in self.choices:
                return int(action)
            return int(self.batch([action], 1)[0])
        try:
            array = np.array(action, dtype=self._dtype)
            is_sound = array.shape == self.shape and math.isfinite(sum(array.ravel().tolist()))
            if is_sound and self.is_continuous:
                return array
        except (TypeError, ValueError):
            pass  # batch() says what is wrong
        return self.batch([action], 1)[0]
