"""Two-dimensional cuts through the state box: along which variables, and through which start."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.jobs.certification.result import Result
from harness.reports.rates import quantiles
from harness.safe_sets.start_sample import StartSample
from harness.utils.errors import InputError, suggest

_LEAST_SHOWN = 0.25  # a cut must show this much of the fraction kept or excluded, if less
_LEAST_PIXELS = 10  # of a cut of 80 by 80
_WAY = 0, 0.25, 0.5, 0.75, 1  # fractions of the way from the median to a start


@dataclass(frozen=True, eq=False)
class Slice:
    """The states that equal `at` except in `dims`, within `limits` (dims, low/high)."""

    dims: list[int]
    at: np.ndarray
    limits: np.ndarray

    @classmethod
    def whole(cls, domain: Domain, dims: list[int], at: np.ndarray) -> Self:
        return cls(dims, at, np.array([domain.low[dims], domain.high[dims]]).T)

    def states(self, pixels: int) -> np.ndarray:
        """Pixel centres, row by row from the bottom: (pixels², d), or (pixels, d) on a line."""
        axes = [
            low + (np.arange(pixels) + 0.5) / pixels * (high - low) for low, high in self.limits
        ]
        states = np.tile(self.at, (pixels ** len(self.dims), 1))
        states[:, self.dims] = np.stack(np.meshgrid(*axes), axis=-1).reshape(len(states), -1)
        return states


def dimension(domain: Domain, given: int | str) -> int:
    if given in domain.names:
        return domain.names.index(str(given))
    if given in range(domain.dimensions):
        return int(given)
    raise InputError(f"there is no dimension {given!r}; {suggest(str(given), domain.names)}")


def chosen_dimensions(
    results: Sequence[Result], x: int | str | None, y: int | str | None
) -> list[int]:
    domain, usual = results[0].system.domain, leading_pair(results)
    given = [
        None if each is None else dimension(domain, each) for each in (x, y)[: domain.dimensions]
    ]
    spare = iter(dim for dim in usual if dim not in given)
    dims = [
        dim for each in given if (dim := next(spare, None) if each is None else each) is not None
    ]
    if not dims or len(set(dims)) < len(dims) or not domain.width[dims].all():
        raise InputError("x and y must be different dimensions, and not pinned")
    return dims


def shared_influence(results: Sequence[Result]) -> dict[str, float]:
    """The mean over the results that have any, the largest first."""
    each = [result.influence for result in results if result.influence]
    means = {name: sum(one[name] for one in each) / len(each) for name in next(iter(each), {})}
    return dict(sorted(means.items(), key=lambda pair: -pair[1]))


def by_influence(results: Sequence[Result]) -> list[int]:
    """The dimensions that are not pinned, the most influential first."""
    domain, influence = results[0].system.domain, shared_influence(results)
    dims = np.flatnonzero(domain.width).tolist()
    return sorted(dims, key=lambda dim: -influence.get(domain.names[dim], 0))


def leading_pair(results: Sequence[Result]) -> list[int]:
    return sorted(by_influence(results)[:2])


def typical_start(results: Sequence[Result], dims: list[int]) -> np.ndarray:
    """The median of each variable, if its cut shows enough of both sides of a set's edge.

    If not, the nearest such point on the way to a start that is kept, or to one that is excluded.
    """
    domain, sample = results[0].system.domain, results[0].start_sample
    if not sample:
        return domain.distribution.support.middle()
    candidates = _typical_points(domain, sample)

    def how_well_it_shows_the_edge(result: Result, at: np.ndarray) -> float:
        """From 1 up, there is enough to see on the smaller side of the edge."""
        states = Slice.whole(domain, dims, at).states(80)
        held = result.safe_set.contains(states[domain.admits(states)])
        least = _LEAST_SHOWN * min(result.excluded_share, 1 - result.excluded_share) * len(held)
        return float(min(held.sum(), (~held).sum()) / max(least, _LEAST_PIXELS))

    best, most = candidates[0], 0.0
    with suppress(InputError):  # the failure set or the safe set is code that was not stored
        for result, at in product(results, candidates):
            if result.certified and (shown := how_well_it_shows_the_edge(result, at)) > most:
                best, most = at, shown
            if most > 1:
                break
    return best


def _typical_points(domain: Domain, sample: StartSample) -> np.ndarray:
    """With round values, and the most typical first. The last is a start as it was drawn."""
    starts, spread = sample.starts, sample.offsets.std(axis=0, dtype=float)
    spread[spread == 0] = 1
    median = np.array([quantiles(values, sample.weights, [0.5])[0] for values in starts.T])
    order = np.argsort((((starts - median) / spread) ** 2).sum(axis=1))
    nearest = starts[order[np.unique(~sample.marked[order], return_index=True)[1]]]  # of each kind
    points = np.array([median + part * (start - median) for part in _WAY for start in nearest])
    # The nearest excluded start may be at the thin end of what is excluded, so others follow it.
    excluded = order[sample.marked[order]]
    points = np.vstack([points, starts[excluded[:: 1 + len(excluded) // 5]]])
    origin, step = domain.low, domain.scale / 20
    if domain.starts is not None:  # they may fill little of the box
        origin, step = 0 * origin, 10 ** np.floor(np.log10(spread / 4))
    points = (origin + np.round((points - origin) / step) * step).round(12) + 0.0
    points = points.clip(domain.low, domain.high)
    return np.vstack([points[domain.supports(points)], starts[order[0]]])
