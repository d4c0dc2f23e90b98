"""What the falsifier searches over, scaled to the unit cube: a start, and some actions.

The actions are piecewise constant, with a few levels for the whole run.
"""

from itertools import islice

import numpy as np

from harness.domain.domain import Domain
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.testers.attackers import ActionRange

_ACTION_COORDINATES = 8
_DRAWN_AT_ONCE, _MAX_EXACT = 256, 20_000


class SearchSpace:
    def __init__(
        self,
        domain: Domain,
        region: SafeSet | None,
        actions: ActionRange | None,
        rng: np.random.Generator,
    ) -> None:
        self._domain, self._region, self.actions, self._rng = domain, region, actions, rng
        size = len(actions.low) if actions else 0
        self._levels = min(max(_ACTION_COORDINATES // size, 2), actions.horizon) if actions else 0
        self._varied = np.flatnonzero(domain.width)
        self._dims, self.starts_are_seeds = len(self._varied), domain.starts_are_seeds
        self._can_move = domain.distribution.can_be_moved
        self.movable = np.ones(self._dims + self._levels * size, dtype=bool)
        self.movable[: self._dims] = self._can_move
        self._drawn = np.empty((0, domain.dimensions))
        self._exact: dict[bytes, np.ndarray] = {}  # recent starts, free of rounding

    def draw(self, count: int) -> np.ndarray:
        if len(self._drawn) < count:
            sample = (self._region or self._domain).sample
            self._drawn = sample(self._rng, max(count, _DRAWN_AT_ONCE))
        starts, self._drawn = np.split(self._drawn, [count])
        points = self._rng.random((count, len(self.movable)))
        unit = (starts - self._domain.low) / self._domain.scale
        points[:, : self._dims] = unit[:, self._varied]
        if not self._can_move:
            if len(self._exact) > _MAX_EXACT:
                self._exact = dict(islice(self._exact.items(), _MAX_EXACT // 2, None))
            self._exact |= zip(
                map(np.ndarray.tobytes, points[:, : self._dims]), starts, strict=True
            )
        return points

    def draw_extremes(self, count: int) -> np.ndarray:
        """Random points, half of them pushed toward the bounds, where rare failures often are."""
        points = self.draw(count)
        power = self._rng.choice([1, 1, 0.4, 0.1], (count, 1))
        pushed = 0.5 + np.sign(points - 0.5) * np.abs(2 * points - 1) ** power / 2
        pushed = np.where(self.movable, pushed, points)
        return np.where(self.allows(pushed)[:, None], pushed, points)

    def allows(self, points: np.ndarray) -> np.ndarray:
        if not self._can_move:
            return np.ones(len(points), dtype=bool)
        starts, domain = self.starts(points), self._domain
        if self._region:
            return self._region.contains(starts)
        return domain.supports(starts) & ~domain.in_failure(starts)

    def starts(self, points: np.ndarray) -> np.ndarray:
        if not self._can_move:
            return np.array([self._exact[point[: self._dims].tobytes()] for point in points])
        domain, unit = self._domain, np.zeros((len(points), self._domain.dimensions))
        unit[:, self._varied] = points[:, : self._dims]
        return domain.made_whole(np.minimum(domain.low + domain.width * unit, domain.high))

    def script(self, points: np.ndarray) -> np.ndarray | None:
        """The actions of each point. Each level is held for an equal part of the run.

        A third of each coordinate's range gives the largest or the smallest action.
        """
        if (actions := self.actions) is None:
            return None
        levels = points[:, self._dims :].reshape(len(points), self._levels, -1)
        if actions.is_continuous:
            levels = (1.5 * levels - 0.25).clip(0, 1)
        held = levels[:, np.arange(actions.horizon) * self._levels // actions.horizon]
        return actions.shaped(actions.from_unit(held))
