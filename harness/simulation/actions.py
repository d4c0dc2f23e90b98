"""Checks the actions of testers and subjects, and converts them for the environment.

Many environments accept an action of the wrong shape, or NaN, without complaint. The run would then
test something other than what was meant, so every action is checked before it is taken.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import DTypeLike

from harness.utils.errors import InputError

Action = int | np.ndarray  # one run's action, after it has been checked


class NaNAction(InputError):
    """An action was NaN or infinite.

    The run is retried, as it is after an exception. If the NaN persists, it is reported as bad
    input.
    """


def action_bounds(space: spaces.Space) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest action. Raises `InputError` for an unsupported space."""
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, dtype=int), np.ones(space.shape, dtype=int)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return np.asarray(space.start), np.asarray(space.start + counts - 1)
    raise InputError(
        f"actions must be a Box, Discrete, MultiDiscrete or MultiBinary, not {space}. Convert them "
        "with gymnasium.wrappers.TransformAction"
    )


def nearest_zero(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The allowed action that is nearest zero, which is taken to mean no disturbance."""
    return np.clip(0, low, high)


class ActionChecker:
    """Checks actions against an action space. `whose` names their source in error messages.

    Continuous actions are cast to `dtype` before they are recorded, so that a replay gives the
    environment exactly the same numbers.
    """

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
        """The action that means no disturbance."""
        return self.single(nearest_zero(self.low, self.high))

    def batch(self, actions: Any, runs: int) -> np.ndarray:
        """Check one action for each of `runs` runs, and return them as an array."""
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
        """Check one action. This runs at every step, so valid actions skip the slower `batch`."""
        if type(action) is int and action in self.choices:
            return action
        if self.choices:
            if isinstance(action, np.integer) and int(action) in self.choices:
                return int(action)
            return int(self.batch([action], 1)[0])
        try:
            array = np.array(action, dtype=self._dtype)
            is_valid = array.shape == self.shape and math.isfinite(sum(array.ravel().tolist()))
            if is_valid and self.is_continuous:
                return array
        except (TypeError, ValueError):
            pass  # batch() raises an error that says what is wrong
        return self.batch([action], 1)[0]
