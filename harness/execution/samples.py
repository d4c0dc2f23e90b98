"""A sample of starts and runs that a result keeps, so that it can be plotted without its system."""

from dataclasses import dataclass

import numpy as np

from harness.safe_sets.start_sample import Reservoir, StartSample
from harness.storage.codec import stored

MOST_STARTS = 2000  # kept from inside the set, and as many from outside it
_MOST_IID_RUNS, _MOST_CHOSEN_RUNS = 1500, 500  # kept of the failing runs, and as many of the others
_MOST_FIRST_STARTS = 20_000


@stored("samples")
@dataclass(frozen=True, eq=False)
class Samples:
    """Three samples of starts, in each of which some starts are marked.

    Attributes:
        starts: Drawn i.i.d. from the start distribution, and not run. The marked ones are outside
            the proposed set.
        fair_runs: Runs from starts that were drawn in the same way. The marked ones failed.
        chosen_runs: Runs from starts that the job chose, such as near the set's boundary. The
            marked ones failed. They say nothing about the failure rate over all starts.
    """

    starts: StartSample
    fair_runs: StartSample
    chosen_runs: StartSample


class KeptRuns:
    """Collects a bounded sample of a job's runs as they are made."""

    def __init__(self, dimensions: int) -> None:
        self._iid = Reservoir(dimensions, _MOST_IID_RUNS)
        self._chosen = Reservoir(dimensions, _MOST_CHOSEN_RUNS)
        self.first_starts = np.empty((0, dimensions))  # in order, whatever their outcomes

    def add(self, starts: np.ndarray, failed: np.ndarray, *, from_all_starts: bool = False) -> None:
        (self._iid if from_all_starts else self._chosen).add(starts, failed)
        if (room := _MOST_FIRST_STARTS - len(self.first_starts)) > 0:
            self.first_starts = np.concatenate([self.first_starts, starts[:room]])

    def inherit(self, samples: Samples | None) -> None:
        """Add the runs of an earlier result about the same system and tester."""
        if samples is not None:
            self._iid.add_sample(samples.fair_runs)
            self._chosen.add_sample(samples.chosen_runs)

    def samples(self, starts: np.ndarray, is_in_set: np.ndarray) -> Samples:
        """The kept runs, together with i.i.d. `starts` and whether the proposed set has each."""
        spread = StartSample.of(starts, ~is_in_set, MOST_STARTS)
        return Samples(spread, self._iid.sample(), self._chosen.sample())
