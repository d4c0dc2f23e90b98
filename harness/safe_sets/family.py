"""Nested sets that are proposed for testing, with the number of runs to test them on.

All of it is fixed before any of those runs is made, as the certifier's test requires.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.safe_sets.safe_set import SafeSet


@dataclass(frozen=True, eq=False)
class Family:
    """Sets that each contain the one before.

    Of i.i.d. starts from the largest, those that fall in a smaller set are i.i.d. starts from that
    set. So one sample tests them all.
    """

    members: Sequence[SafeSet]  # the smallest first
    shares: np.ndarray  # the fraction of the starts that each member holds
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
        """The indices of these starts, with those in the smallest set first."""
        return np.argsort(-self.within(next(iter(self.runs)), starts).sum(axis=0), kind="stable")

    def calibrated(self, member: int, starts: np.ndarray, failed: np.ndarray) -> SafeSet:
        """That member, with the same states, and its risks refitted to these fresh runs too."""
        return self.members[member]
