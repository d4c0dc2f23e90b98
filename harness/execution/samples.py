"""The starts and runs that a result keeps, to explain itself without its system."""

from dataclasses import dataclass

import numpy as np

from harness.safe_sets.start_sample import Reservoir, StartSample
from harness.storage.codec import stored

MOST_STARTS = 2000  # of those in the set, and of those excluded
_MOST_FAIR_RUNS, _MOST_CHOSEN_RUNS = 1500, 500  # of each outcome
_MOST_FIRST_STARTS = 20_000


@stored("samples")
@dataclass(frozen=True, eq=False)
class Samples:
    starts: (
        StartSample  # i.i.d. from all the starts, and not run. Marked: the candidate excludes it
    )
    fair_runs: StartSample  # i.i.d. from all the starts. Marked: it failed
    chosen_runs: StartSample  # near the edge, or within a set: they give no rate over all starts


class KeptRuns:
    def __init__(self, dimensions: int) -> None:
        self._fair = Reservoir(dimensions, _MOST_FAIR_RUNS)
        self._chosen = Reservoir(dimensions, _MOST_CHOSEN_RUNS)
        self.first_starts = np.empty((0, dimensions))  # in order, whatever their outcomes

    def add(self, starts: np.ndarray, failed: np.ndarray, *, from_all_starts: bool = False) -> None:
        (self._fair if from_all_starts else self._chosen).add(starts, failed)
        if (room := _MOST_FIRST_STARTS - len(self.first_starts)) > 0:
            self.first_starts = np.concatenate([self.first_starts, starts[:room]])

    def inherit(self, samples: Samples | None) -> None:
        """Take in the runs of an earlier result about the same system and tester."""
        if samples is not None:
            self._fair.add_sample(samples.fair_runs)
            self._chosen.add_sample(samples.chosen_runs)

    def samples(self, starts: np.ndarray, held: np.ndarray) -> Samples:
        """These runs, with i.i.d. `starts` and whether the candidate holds each."""
        spread = StartSample.of(starts, ~held, MOST_STARTS)
        return Samples(spread, self._fair.sample(), self._chosen.sample())
