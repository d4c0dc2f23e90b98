"""Minimises a costly function over the unit cube, in few evaluations.

SciPy's radial basis functions stand in for it near the best point, and choose among many
candidates, as in DYCORS (Regis and Shoemaker, 2013). A search that stalls begins again elsewhere.
"""

from collections.abc import Callable

import numpy as np

from harness.utils.seeding import log_uniform
from harness.utils.threads import one_blas_thread

_FIRST_STEP, _LAST_STEP = 0.3, 0.004
_CANDIDATES, _REFINEMENTS, _ELITE = 128, 4, 8
_NOVELTY = 0.0, 0.05, 0.0, 0.3  # the weight of exploration, which cycles through these
_PROGRESS = 0.01  # of the spread of the first values: a smaller gain is a stall
_FITTED_POINTS = 200  # the surrogate is fitted to this many, nearest the best


class SurrogateSearch:
    """An ask-and-tell optimiser.

    `draw(n)` gives random points that are allowed, and `allows(points)` says whether other points
    are. Coordinates that are not `movable` are never perturbed, only drawn afresh.
    """

    _points: np.ndarray
    _values: np.ndarray
    _step: float

    def __init__(
        self,
        draw: Callable[[int], np.ndarray],
        allows: Callable[[np.ndarray], np.ndarray],
        movable: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._draw, self._allows, self._movable, self._rng = draw, allows, movable, rng
        self._size = len(movable)
        self.restarts = -1
        self._restart()

    @one_blas_thread()
    def ask(self, count: int) -> np.ndarray:
        """About `count` points to evaluate."""
        from scipy.interpolate import RBFInterpolator  # slow to import, and few jobs need it
        from scipy.spatial.distance import cdist

        missing = self._size + 2 - len(self._values)
        if missing > 0 or not np.ptp(self._values):
            return self._draw(min(count, missing) if missing > 0 else count)
        best = self._points[self._values.argmin()]
        near = np.argsort(np.linalg.norm(self._points - best, axis=1))[:_FITTED_POINTS]
        points, values = self._points[near], self._values[near]
        try:
            # Capped, so that a few huge values do not bend the fit where it matters.
            capped = np.minimum(values, np.quantile(values, 0.8))
            model = RBFInterpolator(points, capped, kernel="cubic", smoothing=1e-9)
        except np.linalg.LinAlgError:  # the points lie in a plane
            return self._draw(count)
        candidates = self._candidates(best, model)
        predicted, distances = _unit(model(candidates)), cdist(candidates, points).min(axis=1)
        picks = []
        for turn in range(len(self._values), len(self._values) + min(count, len(candidates))):
            weight = _NOVELTY[turn % len(_NOVELTY)]
            merits = (1 - weight) * predicted - weight * _unit(distances)
            picks.append((merits + 10 * (distances <= 0.1 * self._step)).argmin())
            distances = np.minimum(distances, cdist(candidates, candidates[picks[-1:]])[:, 0])
        return candidates[picks]

    def tell(self, points: np.ndarray, values: np.ndarray) -> None:
        values, known = np.nan_to_num(values, nan=1e12).clip(-1e12, 1e12), self._values
        self._points, self._values = np.vstack([self._points, points]), np.append(known, values)
        if len(known) < self._size + 2:
            return
        best = known.min()
        needed = _PROGRESS * min(np.std(known[: self._size + 2]), 3 * abs(best))
        if values.min() < best - needed:
            self._stalls, self._step = 0, min(1.4 * self._step, _FIRST_STEP)
        else:
            self._stalls += len(values)
        if self._stalls >= 3 + self._size // 3:
            self._stalls, self._step = 0, self._step / 2
        if self._step < _LAST_STEP:
            self._restart()

    def _restart(self) -> None:
        self._points, self._values = np.empty((0, self._size)), np.empty(0)
        self._step, self._stalls = _FIRST_STEP, 0
        self.restarts += 1

    def _candidates(
        self, best: np.ndarray, model: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Points around the best, improved by a few rounds of evolution on the surrogate."""
        rng, reach = self._rng, 2 * self._step
        draws = _CANDIDATES if self._movable.all() else _CANDIDATES // 4  # a draw may cost a reset
        low, high = np.maximum(best - reach, 0), np.minimum(best + reach, 1)
        parents, found = best[None], []
        for _ in range(_REFINEMENTS):
            chosen = parents[rng.integers(len(parents), size=draws)]
            moves = self._step * rng.standard_normal(chosen.shape)
            moves *= rng.random(chosen.shape) < log_uniform(rng, (1 / self._size, 1.5), draws)
            moved = (chosen + moves).clip(low, high)
            if not self._movable.all():
                moved = np.where(self._movable, moved, self._draw(draws))
            found.append(moved := moved[self._allows(moved)])
            if not len(moved):
                break
            parents = moved[np.argsort(model(moved))[:_ELITE]]
        return np.concatenate(found) if len(found[0]) else self._draw(draws)


def _unit(values: np.ndarray) -> np.ndarray:
    return (values - values.min()) / (np.ptp(values) or 1)
