"""Proposes new starts by mutating those that got worse, to find out how far the region extends."""

import numpy as np

from harness.domain.domain import Domain
from harness.utils.seeding import log_uniform

_STEPS = 0.02, 0.3  # the range of a step, as a fraction of the way to another start
_CHANCES = 0.08, 0.8  # the range of the chance that a dimension is redrawn
_CHANCE_FACTORS = 0.5, 1.2  # each move multiplies those chances by a factor in this range
_FIRST_CHANCE = 0.35  # used until some move has found a start that got worse
_PSEUDO_COUNT = 10  # smooths each dimension's success rates toward the overall rate


class Moves:
    """Mutates starts, and learns which dimensions matter.

    A move redraws some dimensions, and takes a small step in the others, which lets it follow a
    slanted boundary. A dimension that does not seem to matter is redrawn most of the time.
    Otherwise the starts that are found would all keep the values of the first few, and the fitted
    rules would include those accidents.
    """

    def __init__(self, domain: Domain, rng: np.random.Generator) -> None:
        self._domain, self._rng = domain, rng
        # Counts by dimension. Row 0 is for the moves that kept it, and row 1 for those that redrew
        # it.
        self._tried, self._worse = np.zeros((2, 2, domain.dimensions))

    def around(self, centres: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """Move each of the `centres` toward a random start of `pool`. Drops invalid results."""
        rng, count = self._rng, len(centres)
        chances = self._chances() * rng.uniform(*_CHANCE_FACTORS, (count, 1))
        redrawn, others = rng.random(centres.shape) < chances, rng.choice(pool, count)
        stepped = centres + log_uniform(rng, _STEPS, count) * (others - centres)
        moved = np.where(redrawn, others, stepped)
        is_admitted = self._domain.admits(moved)
        self._redrawn = redrawn[is_admitted]
        return moved[is_admitted]

    def learn(self, got_worse: np.ndarray) -> None:
        """Record which of the starts from the latest call of `around` got worse."""
        kinds = np.array([~self._redrawn, self._redrawn])
        self._tried += kinds.sum(axis=1)
        self._worse += kinds[:, got_worse].sum(axis=1)

    def _chances(self) -> np.ndarray | float:
        """The chance of redrawing each dimension: low if that tends to leave the region."""
        if not self._worse.any():
            return _FIRST_CHANCE
        overall_rate = self._worse.sum() / self._tried.sum()
        kept, redrawn = (self._worse + _PSEUDO_COUNT * overall_rate) / (self._tried + _PSEUDO_COUNT)
        return np.clip(_CHANCES[1] * (redrawn / kept) ** 2, *_CHANCES)
