"""Finds the box in which runs failed least, compared with the runs outside it.

This is a scan statistic (Kulldorff, 1997). Gradient descent cannot do the job, because the risk
around a safe pocket is flat and so gives no direction.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

_COARSE_BINS, _FINE_BINS = 10, 24
_REFINED = 4  # of the best rectangles
_SWEEPS = 3
_STRAY = 0.05  # of the overall rate: what may still fail in a box that fits a pocket roughly
_MOST_SIDES = 6  # directions in which one box is bounded
_MOST_SCANNED = 24  # variables whose pairs are all tried


class Box(NamedTuple):
    """The points whose projection on each direction is between its `low` and its `high`."""

    directions: np.ndarray  # (k, d), of length one
    low: np.ndarray  # (k,); -inf where there is no face
    high: np.ndarray
    evidence: float  # the log-likelihood ratio, less what chance would give so many faces

    def contains(self, points: np.ndarray) -> np.ndarray:
        # A column at a time, since NumPy is slow to reduce along rows that are this short.
        inside = np.ones(len(points), dtype=bool)
        projections = (points @ self.directions.T).T
        for along, low, high in zip(projections, self.low, self.high, strict=True):
            inside &= (along >= low) & (along < high)
        return inside


def safest_box(points: np.ndarray, failed: np.ndarray) -> Box:
    """Try rectangles in every pair of variables, upright and diagonal, and refine the best.

    `points` (n, d) are standardised.
    """
    axes = np.eye(points.shape[1])
    lenient, strict = _Scan(points, failed, _lower_rate), _Scan(points, failed, _nearly_none)
    alone = np.argsort([-lenient.improved(lenient.everything, axis).evidence for axis in axes])
    planes = [axes[list(pair)] for pair in combinations(alone[:_MOST_SCANNED], 2)]
    planes += [np.array([a + b, a - b]) / math.sqrt(2) for a, b in planes]
    boxes = [strict.improved(strict.everything, axes[alone[0]])]
    # Seen in two variables, a pocket that is bounded in more only lowers the rate.
    for scan in lenient, strict:
        best = sorted(map(scan.best_rectangle, planes), key=lambda box: -box.evidence)
        boxes += map(scan.refined, best[:_REFINED])
    return max(map(strict.refined, boxes), key=lambda box: box.evidence)


class _Scan:
    def __init__(
        self, points: np.ndarray, failed: np.ndarray, ratio: Callable[..., np.ndarray]
    ) -> None:
        self._points, self._failed = points, failed
        self._ratio = partial(ratio, len(failed), int(failed.sum()))
        self._price = 1.5 + math.log(2 * points.shape[1]) / 2  # of a face
        self.everything = Box(np.empty((0, points.shape[1])), np.empty(0), np.empty(0), 0.0)
        self._binned: dict[tuple[bytes, int], tuple[np.ndarray, np.ndarray]] = {}

    def best_rectangle(self, directions: np.ndarray) -> Box:
        edges, bins = zip(*(self._bins(each, _COARSE_BINS) for each in directions), strict=True)
        first, last, members, faces = _intervals(_COARSE_BINS)
        cells = bins[0] * _COARSE_BINS + bins[1]
        runs, failures = (
            members
            @ np.bincount(cells, each, _COARSE_BINS**2).reshape(_COARSE_BINS, -1)
            @ members.T
            for each in (None, self._failed)
        )
        evidence = self._ratio(runs, failures) - self._price * (faces[:, None] + faces)
        best = np.unravel_index(evidence.argmax(), evidence.shape)
        low, high = (np.array([edges[0][e[best[0]]], edges[1][e[best[1]]]]) for e in (first, last))
        return Box(directions, low, high, float(evidence[best]))

    def refined(self, box: Box) -> Box:
        """Move the faces in each direction in turn, and add those that pay their price."""
        before = -np.inf
        for _ in range(_SWEEPS):
            for direction in box.directions:
                box = self.improved(box, direction)
            if len(box.directions) < _MOST_SIDES:
                tried = (self.improved(box, axis) for axis in np.eye(self._points.shape[1]))
                box = max(tried, key=lambda each: each.evidence)
            if box.evidence <= before:
                break
            before = box.evidence
        return box

    def improved(self, box: Box, direction: np.ndarray) -> Box:
        """The box with its best interval in this direction, which may be all of it."""
        others = (box.directions != direction).any(axis=1)
        rest = Box(box.directions[others], box.low[others], box.high[others], 0.0)
        (edges, bins), inside = self._bins(direction, _FINE_BINS), rest.contains(self._points)
        first, last, members, faces = _intervals(_FINE_BINS)
        runs, failures = (
            members @ np.bincount(bins[inside], each, _FINE_BINS)
            for each in (None, self._failed[inside])
        )
        other_faces = np.isfinite([rest.low, rest.high]).sum()
        evidence = self._ratio(runs, failures) - self._price * (faces + other_faces)
        if not faces[best := evidence.argmax()]:
            return rest._replace(evidence=float(evidence[best]))
        low, high = np.r_[rest.low, edges[first[best]]], np.r_[rest.high, edges[last[best]]]
        return Box(np.vstack([rest.directions, direction]), low, high, float(evidence[best]))

    def _bins(self, direction: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The edges of bins that hold equally many runs, and the bin of each run."""
        if (key := (direction.tobytes(), count)) not in self._binned:
            along = self._points @ direction
            inner = np.sort(along)[len(along) * np.arange(1, count) // count]
            self._binned[key] = np.r_[-np.inf, inner, np.inf], inner.searchsorted(along, "right")
        return self._binned[key]


def _lower_rate(total: int, failing: int, runs: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio of any lower rate in some `runs`, against one rate for all."""
    ratio = _likelihood(runs, failures) + _likelihood(total - runs, failing - failures)
    return np.where(failures * total < failing * runs, ratio - _likelihood(total, failing), 0)


def _nearly_none(total: int, failing: int, runs: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """Likewise, of a rate near zero in them."""
    rate = _STRAY * failing / total
    inside = failures * math.log(rate) + (runs - failures) * math.log1p(-rate)
    return inside + _likelihood(total - runs, failing - failures) - _likelihood(total, failing)


def _likelihood(runs: np.ndarray | int, failures: np.ndarray | int) -> np.ndarray:
    passes = runs - failures
    return np.asarray(xlogy(failures, failures) + xlogy(passes, passes) - xlogy(runs, runs))


@cache
def _intervals(bins: int) -> tuple[np.ndarray, ...]:
    """Every stretch of bins: its first and last edge, the bins in it, and its count of faces."""
    first, last = np.triu_indices(bins + 1, 1)
    members = (first[:, None] <= np.arange(bins)) & (np.arange(bins) < last[:, None])
    return first, last, 1.0 * members, 1 * (first > 0) + (last < bins)
