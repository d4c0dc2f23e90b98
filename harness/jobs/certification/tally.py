"""The test of nested sets: exact binomial tails, in a fixed order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import bdtr

from harness.methods.method import runs_needed
from harness.stats.intervals import upper_limit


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


def testable(tallies: dict[str, Tally], epsilon: float, beta: float) -> np.ndarray:
    """The members with runs enough to pass. That depends on the starts, and on no outcome."""
    runs = np.array([tally.runs for tally in tallies.values()])
    return np.flatnonzero((runs >= runs_needed(epsilon, beta)).all(axis=0))


def last_to_pass(tallies: dict[str, Tally], epsilon: float, beta: float) -> int | None:
    """Test each member, from the smallest up, until one does not pass.

    To certify a bad member, the first bad one must pass, which has probability at most `beta`. So
    a fixed order needs no correction (Angelopoulos et al., arXiv 2110.01052).
    """
    last = None
    for member in testable(tallies, epsilon, beta):
        if any(bdtr(t.failures[member], t.runs[member], epsilon) > beta for t in tallies.values()):
            break
        last = int(member)
    return last


def best_claim(tallies: dict[str, Tally], epsilon: float, beta: float) -> tuple[int, float]:
    """The last member to pass, and `epsilon`. If none does, the first, and its exact upper limit.

    That fallback costs no β. If the first member is bad, either claim is wrong only when its limit
    is below its rate. If it is good, a limit above `epsilon` is true.
    """
    if (last := last_to_pass(tallies, epsilon, beta)) is not None:
        return last, epsilon
    first = int(next(iter(testable(tallies, epsilon, beta)), 0))
    limit = max(upper_limit(t.failures[first], t.runs[first], beta) for t in tallies.values())
    step = 10.0 ** (np.floor(np.log10(limit)) - 1)  # rounded up to two digits, to be quoted
    return first, float(f"{(max(limit, epsilon) // step + 1) * step:.2g}")
