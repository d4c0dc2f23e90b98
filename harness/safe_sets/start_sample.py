"""A bounded sample of many starts, some of which are marked: as failed, or as excluded."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.storage.codec import stored


@stored("start-sample")
@dataclass(frozen=True, eq=False)
class StartSample:
    """Marked and unmarked starts are subsampled separately, so that the rarer kind is kept."""

    origin: np.ndarray  # (d,)
    offsets: np.ndarray  # (n, d) from the origin, so that single precision is enough
    marked: np.ndarray  # (n,)
    totals: list[int]  # of the unmarked and the marked, before thinning

    @classmethod
    def of(cls, starts: np.ndarray, marked: np.ndarray, most: int) -> Self:
        """Up to `most` of each kind, from `starts` that are in random order."""
        rows = np.sort(np.r_[np.flatnonzero(~marked)[:most], np.flatnonzero(marked)[:most]])
        return cls.of_thinned(starts[rows], marked[rows], np.bincount(marked, minlength=2))

    @classmethod
    def of_thinned(cls, starts: np.ndarray, marked: np.ndarray, totals: np.ndarray) -> Self:
        origin = starts[0].copy() if len(starts) else np.zeros(starts.shape[1])
        return cls(origin, (starts - origin).astype(np.float32), marked, totals.tolist())

    def __len__(self) -> int:
        return len(self.marked)

    @property
    def starts(self) -> np.ndarray:
        return self.origin + self.offsets

    @property
    def weights(self) -> np.ndarray:
        """How many starts each one stands for."""
        kept = np.bincount(self.marked, minlength=2)
        return (self.totals / kept.clip(1))[self.marked.astype(int)]


class Reservoir:
    """Builds a `StartSample` from starts that come in batches, by reservoir sampling.

    Each start gets a random key. The `most` marked starts with the lowest keys are kept, and so are
    the `most` unmarked ones.
    """

    def __init__(self, dimensions: int, most: int) -> None:
        self._most, self._rng = most, np.random.default_rng(0)  # apart from the streams of a job
        self._parts = [(np.empty((0, dimensions)), np.empty(0, dtype=bool), np.empty(0))]
        self._totals, self._highest_keys, self._waiting = np.zeros(2, dtype=int), np.ones(2), 0

    def add(self, starts: np.ndarray, marked: np.ndarray) -> None:
        self._totals += np.bincount(marked, minlength=2)
        self._enter(starts, marked, self._rng.random(len(marked)))

    def add_sample(self, sample: StartSample) -> None:
        """Add a subsample. Its keys are scaled down, as they were the lowest of a larger number."""
        self._totals += sample.totals
        self._enter(sample.starts, sample.marked, self._rng.random(len(sample)) / sample.weights)

    def sample(self) -> StartSample:
        self._thin()
        starts, marked, _ = self._parts[0]
        return StartSample.of_thinned(starts, marked, self._totals)

    def _enter(self, starts: np.ndarray, marked: np.ndarray, keys: np.ndarray) -> None:
        if (is_low := keys < self._highest_keys[marked.astype(int)]).any():
            self._parts.append((starts[is_low], marked[is_low], keys[is_low]))
            self._waiting += int(is_low.sum())
        if self._waiting > self._most:
            self._thin()

    def _thin(self) -> None:
        starts, marked, keys = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(keys)
        kinds = [order[marked[order] == kind][: self._most] for kind in (False, True)]
        self._highest_keys = np.array(
            [keys[rows[-1]] if len(rows) == self._most else 1.0 for rows in kinds]
        )
        rows = np.concatenate(kinds)
        self._parts, self._waiting = [(starts[rows], marked[rows], keys[rows])], 0
