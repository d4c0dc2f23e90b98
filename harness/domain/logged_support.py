"""The region in which logged runs started.

A set that is certified from logs stays inside it. The bounding box of the starts would not do,
since it has corners that no run came near.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.regions import Boxes
from harness.storage.codec import stored
from harness.utils.threads import one_blas_thread

_MAX_ANCHORS, _MAX_STARTS = 512, 10_000
_REACHED = 0.995  # the fraction of new starts that should be near an anchor
_LEAST_RADIUS = 0.1  # in standard deviations
_THINNEST = 0.01  # the least spread assumed, where some columns determine another
_BLOCK = 512  # states at once


@stored("logged-support")
@dataclass(frozen=True, eq=False)
class LoggedSupport(Boxes):
    """The part of a box that is within `radius` of an anchor. Each anchor is a logged start.

    Distance is Mahalanobis distance. If the starts lie along a line, the region follows that line
    closely.
    """

    centre: np.ndarray  # (d,)
    whitening: np.ndarray  # (d, d): (states - centre) @ whitening has unit covariance
    anchors: np.ndarray  # (k, d), whitened. Single precision, as the report embeds them.
    radius: float

    @classmethod
    @one_blas_thread()
    def from_starts(cls, starts: np.ndarray) -> Self:
        """`starts` are in random order. Half give the anchors, and the other half the radius."""
        fitted, fresh = starts[: 2 * _MAX_STARTS : 2], starts[1 : 2 * _MAX_STARTS : 2]
        centre, whitening = _whitening(fitted)
        anchors = _spread_out((fitted - centre) @ whitening).astype(np.float32)
        squares = _squares_to_nearest(anchors, (fresh - centre) @ whitening)
        reach = np.quantile(squares, _REACHED, method="lower") if len(fresh) else 0.0
        radius = float(np.sqrt(max(reach, _LEAST_RADIUS**2)))
        return cls(starts.min(axis=0), starts.max(axis=0), centre, whitening, anchors, radius)

    @one_blas_thread()
    def contains(self, states: np.ndarray) -> np.ndarray:
        inside, states = super().contains(states), np.asarray(states)
        whitened = (states[inside] - self.centre) @ self.whitening
        inside[inside] = _squares_to_nearest(self.anchors, whitened) <= self.radius**2
        return inside

    def middle(self) -> np.ndarray:
        start = self.centre + np.linalg.solve(self.whitening.T, self.anchors[0])
        return start.clip(self.low[0], self.high[0])


def _whitening(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the whitening matrix, without outliers, which would inflate the covariance."""
    low, high = np.quantile(starts, [0.02, 0.98], axis=0)
    is_wild = (high > low) & (np.abs(starts - (low + high) / 2) > 3 * (high - low))
    usual = starts if is_wild.any(axis=1).mean() > 0.5 else starts[~is_wild.any(axis=1)]
    centre, scale = usual.mean(axis=0), np.where(np.ptp(usual, axis=0), usual.std(axis=0), 1.0)
    scaled = (usual - centre) / scale
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(usual))
    return centre, axes / np.sqrt(variances.clip(_THINNEST**2)) / scale[:, None]


def _spread_out(points: np.ndarray) -> np.ndarray:
    """Farthest-point sampling, beginning with the most central point."""
    taken, squares = [int((points**2).sum(axis=1).argmin())], np.full(len(points), np.inf)
    while len(taken) < _MAX_ANCHORS:
        offsets = points - points[taken[-1]]
        squares = np.minimum(squares, np.einsum("ij,ij->i", offsets, offsets))
        if squares.max() <= (_LEAST_RADIUS / 2) ** 2:
            break
        taken.append(int(squares.argmax()))
    return points[taken]


def _squares_to_nearest(anchors: np.ndarray, points: np.ndarray) -> np.ndarray:
    anchors, squares = anchors.astype(float), (points**2).sum(axis=1)
    lengths, doubled = (anchors**2).sum(axis=1), 2 * anchors.T
    for first in range(0, len(points), _BLOCK):
        block = slice(first, first + _BLOCK)
        squares[block] += (lengths - points[block] @ doubled).min(axis=1)
    return squares
