"""Runs whose starts come from a proposal, weighted so that they stand for ordinary runs."""

from collections.abc import Sequence

import numpy as np

from harness.domain.rejection import by_rejection
from harness.execution.request import Job
from harness.jobs.estimate.proposal import Mixture
from harness.jobs.estimate.search_runs import NormalRuns
from harness.jobs.estimate.subset_simulation import Level

_VOLUME_SAMPLES = 2**17  # they cost no runs


class ProposalSampler:
    """Draws from a mixture, restricted to where runs may start."""

    def __init__(self, runs: NormalRuns, mixture: Mixture, planned_runs: int) -> None:
        self._runs, self._mixture = runs, mixture
        tries = min(_VOLUME_SAMPLES, 10 * planned_runs)
        ordinary = runs.rng.standard_normal((tries, mixture.means.shape[1]))
        # Both distributions are renormalised by the fraction of their draws that are starts.
        counts = len(self._allowed(tries)), int(runs.are_starts(ordinary).sum())
        self._scale = max(counts[1], 1) / max(counts[0], 1)

    def _allowed(self, tries: int) -> np.ndarray:
        points = self._mixture.sample(self._runs.rng, tries)
        return points[self._runs.are_starts(points)]

    def density_ratio(self, points: np.ndarray) -> np.ndarray:
        """How many times more often each point is drawn here than in ordinary runs."""
        return self._scale * np.exp(self._mixture.log_ratio(points).clip(-300, 300))

    def run(self, count: int, stage: str) -> Job[Level]:
        points = by_rejection(self._allowed, count, "the proposal")
        margins = yield from self._runs.margins(points, stage)
        numbers = self._runs.counter.runs - 1 - np.arange(count)
        return Level(points, margins, 1 / (count * self.density_ratio(points)), numbers)


def pooled(ordinary: Level, others: Sequence[tuple[ProposalSampler, Level]]) -> Level:
    """All these runs as one sample, weighted by the balance heuristic (Veach and Guibas, 1995)."""
    levels = [ordinary, *(level for _, level in others)]
    points = np.vstack([level.points for level in levels])
    expected = np.full(len(points), float(len(ordinary.points)))
    for sampler, level in others:
        expected += len(level.points) * sampler.density_ratio(points)
    margins, roots = [level.margins for level in levels], [level.roots for level in levels]
    return Level(points, np.concatenate(margins), 1 / expected, np.concatenate(roots))
