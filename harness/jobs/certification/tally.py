"""Counts the runs and failures of each of several nested sets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass
class Tally:
    """For each member of a family, the runs from one of its start distributions."""

    runs: np.ndarray
    failures: np.ndarray  # runs with the event, which may be failing or leaving
    ended_early: np.ndarray
    left: np.ndarray  # those of the `failures` that only left the member

    @classmethod
    def empty(cls, members: int) -> Self:
        return cls(*np.zeros((4, members), dtype=int))

    def add(self, within: np.ndarray, failed: np.ndarray, ended_early: np.ndarray) -> None:
        self.runs += within.sum(axis=1)
        self.failures += within[:, failed].sum(axis=1)
        self.ended_early += within[:, ended_early].sum(axis=1)

    def add_leaving(self, within: np.ndarray, left: np.ndarray) -> None:
        """Of runs that were added and did not fail, `left` (members, n) says which left each."""
        count = (within & left).sum(axis=1)
        self.failures += count
        self.left += count

    def of_the_smallest(self) -> Self:
        return type(self)(self.runs[:1], self.failures[:1], self.ended_early[:1], self.left[:1])


def counts_of(tallies: Mapping[str, Tally]) -> tuple[np.ndarray, np.ndarray]:
    """The failures and the runs, as `harness.stats.nested_sets` takes them."""
    each = tallies.values()
    return np.array([tally.failures for tally in each]), np.array([tally.runs for tally in each])
