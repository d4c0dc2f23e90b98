"""Regions of the state space that are plain data, so they can be stored and drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.storage.codec import stored
from harness.utils.arguments import shown
from harness.utils.errors import InputError

Margins = Callable[[np.ndarray], np.ndarray]  # states (n, d) -> (n,), smaller nearer to failure


@stored("ball")
@dataclass(frozen=True, eq=False)
class Ball:
    """A round region of states. As a failure set, it is stored exactly.

    Args:
        dims: The dimensions that it depends on, by index.
        centre: A value for each of `dims`.
        radius: The largest distance from `centre`.

    Raises:
        InputError: `centre` does not match `dims`, or `radius` is not positive.

    Example:
        >>> import numpy as np, harness
        >>> harness.Ball(dims=[0, 1], centre=[0, 0], radius=1).contains(np.array([[0.5, 0, 9]]))
        array([ True])
    """

    dims: Sequence[int]
    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        try:
            dims, centre = [int(dim) for dim in self.dims], [float(each) for each in self.centre]
            is_valid = len(dims) == len(centre) > 0 and self.radius > 0
        except (TypeError, ValueError, OverflowError):
            is_valid = False
        if not is_valid:
            raise InputError("a ball needs a centre value for each of dims, and a positive radius")
        object.__setattr__(self, "dims", dims)
        object.__setattr__(self, "centre", centre)

    def contains(self, states: np.ndarray) -> np.ndarray:
        """States (n, d) -> (n,) bool."""
        states = _as_states(states, max(self.dims) + 1, or_more=True)
        return ((states[:, self.dims] - self.centre) ** 2).sum(axis=1) <= self.radius**2


@stored("boxes")
@dataclass(frozen=True, eq=False)
class Boxes:
    """A union of closed boxes: a failure set, a claimed safe set, or where runs start.

    Args:
        low: The lower corners, (boxes, d) or (d,). It may hold -inf.
        high: The upper corners, likewise.

    Raises:
        InputError: The shapes differ, or `low` is above `high`.

    Example:
        >>> import numpy as np, harness
        >>> harness.Boxes([0, -np.inf], [1, 0]).contains(np.array([[0.5, -7], [0.5, 7]]))
        array([ True, False])
    """

    low: Any
    high: Any

    def __post_init__(self) -> None:
        try:
            low, high = np.atleast_2d(np.array([self.low, self.high], dtype=float)[0], self.high)
        except (TypeError, ValueError, OverflowError):
            raise InputError("each box needs low and high, all of the same length") from None
        if low.ndim != 2 or not low.size or not (low <= high).all():
            raise InputError("each box needs low < high in every dimension, or equal to pin it")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high.astype(float))

    def count(self, states: np.ndarray) -> np.ndarray:
        """How many of the boxes hold each state."""
        counts = np.zeros(len(states), dtype=int)
        for low, high in zip(self.low, self.high, strict=True):
            counts += ((states >= low) & (states <= high)).all(axis=1)
        return counts

    def contains(self, states: np.ndarray) -> np.ndarray:
        """States (n, d) -> (n,) bool."""
        return self.count(_as_states(states, self.low.shape[1])) > 0

    def middle(self) -> np.ndarray:
        """A state well inside."""
        return (self.low[0] + self.high[0]) / 2

    def padded(self, low: np.ndarray, high: np.ndarray) -> "Boxes":
        """With further dimensions, in which each box spans `low` to `high`."""
        sides = (self.low, low), (self.high, high)
        return Boxes(*(np.hstack([own, np.tile(more, (len(own), 1))]) for own, more in sides))

    def shares(self) -> np.ndarray:
        """Each box's fraction of the total volume.

        A box without volume would never be drawn, so it is refused unless it lies within another.
        """
        widths = self.high - self.low
        volumes = widths[:, widths.any(axis=0)].prod(axis=1)
        low, high = self.low[volumes > 0], self.high[volumes > 0]
        for least, most in zip(self.low[volumes == 0], self.high[volumes == 0], strict=True):
            if not ((low <= least) & (most <= high)).all(axis=1).any():
                raise InputError(
                    f"boxes must all be pinned in the same dimensions, or that from "
                    f"{least.tolist()} to {most.tolist()} gets no runs; test it by itself, or give "
                    "starts a function that says how often each is drawn"
                )
        return volumes / volumes.sum()

    def propose(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Up to `count` states, uniform over the union."""
        picks = rng.choice(len(self.low), size=count, p=self.shares())
        states = rng.uniform(self.low[picks], self.high[picks])
        # Where k boxes overlap, states are proposed k times as often.
        return states[rng.random(count) * self.count(states) < 1]


def _as_states(given: Any, size: int, *, or_more: bool = False) -> np.ndarray:
    try:
        states = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"states must be rows of numbers, not {shown(given)}") from None
    # One value stands for every dimension of a box.
    if states.ndim != 2 or states.shape[1] < size or (states.shape[1] > size > 1 and not or_more):
        raise InputError(f"states must have shape (n, {size}), not {states.shape}")
    return states


@dataclass(frozen=True, eq=False)
class OfManyStates:
    """Marks a function of many states (n, d), and lets it be called with a single state too."""

    function: Callable[[np.ndarray], np.ndarray]

    def __call__(self, state: np.ndarray) -> Any:
        return self.function(state[None])[0]


def each_state(
    function: Callable[[np.ndarray], Any], states: np.ndarray, dtype: type
) -> np.ndarray:
    """Apply a function of one state to states (n, d)."""
    if isinstance(function, OfManyStates) and len(states):
        return function.function(states)
    return np.fromiter(map(function, states), dtype=dtype, count=len(states))
