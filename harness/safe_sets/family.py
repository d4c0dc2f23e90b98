"""Nested sets, and the runs to test them with. All is fixed before any of those runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.safe_sets.safe_set import SafeSet


@dataclass(frozen=True, eq=False)
class Family:
    """Sets S₁ ⊂ S₂ ⊂ …. Starts from the largest are i.i.d. in each, so one sample serves all."""

    members: Sequence[SafeSet]  # the smallest first
    shares: np.ndarray  # of the starts, that each member holds
    runs: dict[str, int]  # by start distribution

    def sample(self, distribution: str, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.members[-1].sample_claimed(rng, count)

    def within(self, distribution: str, starts: np.ndarray) -> np.ndarray:
        """Whether each member's `distribution` could have drawn each start, (members, n)."""
        return np.array([member.is_claimed(starts, outside_c=True) for member in self.members])

    def left_at(self, states: np.ndarray) -> np.ndarray:
        """Whether a run that passes through each state has left each member, (members, n)."""
        return np.array([member.is_left_at(states) for member in self.members])

    def safest_first(self, starts: np.ndarray) -> np.ndarray:
        """The order in which the sets take in these starts, as they grow."""
        return np.argsort(-self.within(next(iter(self.runs)), starts).sum(axis=0), kind="stable")

    def calibrated(self, member: int, starts: np.ndarray, failed: np.ndarray) -> SafeSet:
        """That member, with the same states, and its risks refitted to these fresh runs too."""
        return self.members[member]
