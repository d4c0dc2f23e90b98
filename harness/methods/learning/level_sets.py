"""Nested sets that are cut from one frozen score by thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.methods.learning.risk_estimate import RiskEstimate
from harness.safe_sets.family import Family
from harness.safe_sets.learned_set import LearnedSet, sample_by_score, within_bands


@dataclass(frozen=True, eq=False)
class LevelSets(Family):
    """Each start distribution of a member is a band of scores: the whole set, then its edge.

    Starts drawn from the union of the members' bands are i.i.d. within each band.
    """

    members: Sequence[LearnedSet]
    estimate: RiskEstimate

    def sample(self, distribution: str, rng: np.random.Generator, count: int) -> np.ndarray:
        return sample_by_score(self.members[0], *self._bands(distribution), rng, count)

    def within(self, distribution: str, starts: np.ndarray) -> np.ndarray:
        return within_bands(self.members[0].scores(starts), *self._bands(distribution))

    def left_at(self, states: np.ndarray) -> np.ndarray:
        largest, left = self.members[-1], np.ones((len(self.members), len(states)), dtype=bool)
        held = largest.contains(states)
        left[:, held] = ~self.within(next(iter(self.runs)), largest.domain.as_held(states[held]))
        return left

    def safest_first(self, starts: np.ndarray) -> np.ndarray:
        return np.argsort(self.members[0].scores(starts))

    def calibrated(self, member: int, starts: np.ndarray, failed: np.ndarray) -> LearnedSet:
        return self.estimate.calibrated(self.members[member], starts, failed)

    def _bands(self, distribution: str) -> tuple[np.ndarray, np.ndarray]:
        highs = np.array([member.threshold for member in self.members])
        if distribution == next(iter(self.runs)):
            return np.full(len(highs), -np.inf), highs
        return np.array([member.edge_threshold for member in self.members]), highs
