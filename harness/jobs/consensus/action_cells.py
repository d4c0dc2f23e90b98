"""Divides the action space into cells, so that two testers' actions can be compared."""

import itertools
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.simulation.actions import action_bounds

_MAX_CENTRES = 128


class ActionCells:
    """Each discrete action is a cell. A box is cut into `bins` along every axis."""

    def __init__(self, space: Any, bins: int) -> None:
        self._space, self._bins = space, bins
        self.is_discrete = not isinstance(space, spaces.Box)
        self.is_bounded = self.is_discrete or space.is_bounded()
        self.resolution = "each action" if self.is_discrete else f"{bins} bins per action axis"

    def cells(self, actions: np.ndarray) -> list[tuple[int, ...]]:
        flat = actions.reshape(len(actions), -1)
        if not self.is_discrete:
            low, high = self._space.low.ravel(), self._space.high.ravel()
            unit = (flat - low) / np.where(high > low, high - low, 1)
            flat = (unit * self._bins).clip(0, self._bins - 1)
        return list(map(tuple, flat.astype(int).tolist()))

    def centres(self, rng: np.random.Generator) -> np.ndarray:
        """An action in every cell, or in a random few where there are too many."""
        space = self._space
        if isinstance(space, spaces.Discrete):
            return space.start + rng.permutation(space.n)[:_MAX_CENTRES]
        if self.is_discrete:
            drawn = rng.integers(*action_bounds(space), (_MAX_CENTRES, *space.shape), endpoint=True)
            return np.unique(drawn, axis=0)
        if self._bins**space.low.size <= _MAX_CENTRES:
            bins = np.array(list(itertools.product(range(self._bins), repeat=space.low.size)))
        else:
            bins = rng.integers(self._bins, size=(_MAX_CENTRES, space.low.size))
        unit = (bins.reshape(-1, *space.shape) + 0.5) / self._bins
        return space.low + unit * (space.high - space.low)
