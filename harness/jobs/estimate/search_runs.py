"""Runs from points in standard normal coordinates."""

from dataclasses import dataclass

import numpy as np

from harness.domain.rejection import by_rejection
from harness.domain.starts.normal_coordinates import NormalCoordinates
from harness.execution.request import MAX_REQUEST, Job
from harness.execution.run_counter import RunCounter

FAILED = -np.inf  # the margin that a failing run is given, so that it ranks before all others
_FREE_DRAWS = 2**15


@dataclass(frozen=True)
class NormalRuns:
    coordinates: NormalCoordinates
    counter: RunCounter

    @property
    def rng(self) -> np.random.Generator:
        return self.counter.rng

    def _starts_at(self, points: np.ndarray) -> np.ndarray:
        return self.counter.domain.made_whole(self.coordinates.to_starts(points))

    def are_starts(self, points: np.ndarray) -> np.ndarray:
        """Whether a run may start at each point. Finding that out costs no run."""
        starts = self._starts_at(points)
        allowed = np.isfinite(starts).all(axis=1)
        allowed[allowed] = self.counter.domain.can_start(starts[allowed])
        return allowed

    def excluded_points(self) -> np.ndarray:
        """Draws that are not starts, as a rule because they are in the failure set already."""
        points = self.rng.standard_normal((_FREE_DRAWS, self.coordinates.size))
        return points[~self.are_starts(points)]

    def ordinary_points(self, count: int) -> np.ndarray:
        """Points whose starts are i.i.d. from the system's own distribution."""

        def draw(size: int) -> np.ndarray:
            points = self.rng.standard_normal((size, self.coordinates.size))
            return points[self.are_starts(points)]

        return by_rejection(draw, count, "the states that have not failed")

    def margins(self, points: np.ndarray, stage: str) -> Job[np.ndarray]:
        """The least margin of one run from each point. It is infinite if the system has none."""
        margins = [np.empty(0)]
        for first in range(0, len(points), MAX_REQUEST):
            starts = self._starts_at(points[first : first + MAX_REQUEST])
            outcomes = yield from self.counter.run(starts, stage, keep_nearness=True)
            passing = np.where(np.isnan(outcomes.margins), np.inf, outcomes.margins)
            margins.append(np.where(outcomes.failed, FAILED, passing.clip(np.finfo(float).min)))
        return np.concatenate(margins)
