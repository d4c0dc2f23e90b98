"""Moves starts that got worse, to find more of them that are unlike those."""

import numpy as np

from harness.domain.domain import Domain
from harness.utils.seeding import log_uniform

_STEPS = 0.02, 0.3  # of the way to another start
_CHANCES, _BOLDNESS = (0.08, 0.8), (0.5, 1.2)  # that a dimension is redrawn; a move's factor on it
_FIRST_CHANCE, _PRIOR_MOVES = 0.35, 10


class Moves:
    """Each redraws some dimensions, and takes a step in the rest, which follows an oblique edge.

    A dimension that does not seem to matter is redrawn most of the time. Otherwise the starts that
    are found would keep the values of the first few, and rules would be fitted to those.
    """

    def __init__(self, domain: Domain, rng: np.random.Generator) -> None:
        self._domain, self._rng = domain, rng
        # For each dimension, among the moves that kept it and among those that redrew it.
        self._tried, self._worse = np.zeros((2, 2, domain.dimensions))

    def around(self, centres: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """Up to one new start for each of `centres`, toward those of the `pool`."""
        rng, count = self._rng, len(centres)
        chances = self._chances() * rng.uniform(*_BOLDNESS, (count, 1))
        redrawn, others = rng.random(centres.shape) < chances, rng.choice(pool, count)
        stepped = centres + log_uniform(rng, _STEPS, count) * (others - centres)
        moved = np.where(redrawn, others, stepped)
        is_admitted = self._domain.admits(moved)
        self._redrawn = redrawn[is_admitted]
        return moved[is_admitted]

    def learn(self, got_worse: np.ndarray) -> None:
        """Of the starts that were last given."""
        kinds = np.array([~self._redrawn, self._redrawn])
        self._tried += kinds.sum(axis=1)
        self._worse += kinds[:, got_worse].sum(axis=1)

    def _chances(self) -> np.ndarray | float:
        if not self._worse.any():
            return _FIRST_CHANCE
        usual = self._worse.sum() / self._tried.sum()
        kept, redrawn = (self._worse + _PRIOR_MOVES * usual) / (self._tried + _PRIOR_MOVES)
        return np.clip(_CHANCES[1] * (redrawn / kept) ** 2, *_CHANCES)
