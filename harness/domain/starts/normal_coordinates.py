"""Starts written as a function of independent standard normal variables.

A search for rare failures works in these coordinates, so that it is the same search whatever the
units and the distribution of the starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from harness.domain.regions import Boxes

_FARTHEST = 30.0  # standard deviations: a little further, and tail probabilities round to zero


@dataclass(frozen=True)
class NormalCoordinates:
    """`to_starts` maps standard normal points (n, size) to starts. A row of NaN is rejected."""

    size: int
    to_starts: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Independent groups of dimensions, side by side."""
        ends = np.cumsum([part.size for part in parts])

        def to_starts(points: np.ndarray) -> np.ndarray:
            groups = zip(parts, np.hsplit(points, ends[:-1]), strict=True)
            return np.hstack([part.to_starts(group) for part, group in groups])

        return cls(int(ends[-1]), to_starts)

    @classmethod
    def of_box(cls, low: np.ndarray, high: np.ndarray) -> Self:
        """Uniform in a box. A pinned dimension takes no coordinate."""
        varies = high > low

        def to_starts(points: np.ndarray) -> np.ndarray:
            fractions = np.zeros((len(points), len(low)))
            fractions[:, varies] = ndtr(points)
            return np.minimum(low + (high - low) * fractions, high)

        return cls(int(varies.sum()), to_starts)

    @classmethod
    def of_boxes(cls, boxes: Boxes) -> Self:
        """Uniform in a union of boxes. The first coordinate chooses the box."""
        each = [cls.of_box(*corners) for corners in zip(boxes.low, boxes.high, strict=True)]
        if len(each) == 1:
            return each[0]
        volumes = boxes.shares()
        drawn = np.flatnonzero(volumes)

        def to_starts(points: np.ndarray) -> np.ndarray:
            chosen = drawn[np.searchsorted(np.cumsum(volumes[drawn])[:-1], ndtr(points[:, 0]))]
            starts = np.full((len(points), boxes.low.shape[1]), np.nan)
            for index in drawn:
                # Where boxes overlap, a start belongs to the last of them, and so counts once.
                starts[Boxes(boxes.low[index], boxes.high[index]).contains(starts)] = np.nan
                starts[chosen == index] = each[index].to_starts(points[chosen == index, 1:])
            return starts

        return cls(1 + each[drawn[0]].size, to_starts)

    @classmethod
    def of_distribution(cls, given: Any, columns: int) -> Self | None:
        """Of a number or a SciPy distribution. None if it has no quantile function."""
        if isinstance(given, int | float):
            return cls.of_box(*np.full((2, 1), float(given)))
        if type(given).__name__ == "multivariate_normal_frozen":
            variances, axes = np.linalg.eigh(given.cov)
            root = axes * np.sqrt(variances.clip(0))
            return cls(columns, lambda points: given.mean + points @ root.T)
        names = ("ppf", "isf") if hasattr(given, "ppf") else ("icdf", "iccdf")
        if not all(hasattr(given, name) for name in names):
            return None
        from_below, from_above = (getattr(given, name) for name in names)

        def to_starts(points: np.ndarray) -> np.ndarray:
            # Each half is counted from its own end, since 1 - p loses the digits of a small p.
            tails = ndtr(-np.minimum(np.abs(points), _FARTHEST))
            return np.where(points < 0, from_below(tails), from_above(tails)).astype(float)

        return cls(columns, to_starts)
