"""The difference of two failure rates, and the verdict, which is read off its interval."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from harness.certification.sequential import greatest_mean, least_mean, runs_to_decide
from harness.storage.codec import stored
from harness.versions.pairs import Pairs

Verdict = Literal["better", "worse", "no-worse", "undecided"]

# Each has an equal part of β: the two ends of the difference, the regions, and what was missed.
CLAIMS = 4


@stored("difference")
@dataclass(frozen=True)
class Difference:
    """The new version's failure rate minus the old one's."""

    rate: float
    low: float
    high: float

    def verdict(self, tolerance: float) -> Verdict:
        if self.low > 0:
            return "worse"
        if self.high < 0:
            return "better"
        return "no-worse" if self.high < tolerance else "undecided"

    def __str__(self) -> str:
        return f"{self.rate:+.3g} [{self.low:+.3g}, {self.high:+.3g}]"


class Counts(NamedTuple):
    """Of the pairs that got better, stayed the same and got worse."""

    seen: np.ndarray
    at_worst: np.ndarray  # so that the old version's broken runs are no credit to the new one

    @classmethod
    def none(cls) -> Self:
        return cls(*np.zeros((2, 3), dtype=int))

    @classmethod
    def of(cls, pairs: Pairs) -> Self:
        both = pairs.changes, pairs.worst_changes
        return cls(*(np.bincount(changes + 1, minlength=3) for changes in both))

    def plus(self, other: Self) -> Self:
        return type(self)(self.seen + other.seen, self.at_worst + other.at_worst)

    @property
    def pairs(self) -> int:
        return int(self.seen.sum())

    def difference(self, beta: float) -> Difference:
        better, _, worse = self.seen
        return Difference(
            float((worse - better) / self.seen.sum()),
            least_mean(self.seen.tolist(), beta / CLAIMS) - 1,
            greatest_mean(self.at_worst.tolist(), beta / CLAIMS) - 1,
        )

    def decide(self, tolerance: float, beta: float) -> bool:
        return self.difference(beta).verdict(tolerance) != "undecided"

    def most_newly_failing(self, beta: float) -> float:
        better, same, worse = self.at_worst.tolist()
        return greatest_mean([better + same, worse], beta / CLAIMS)

    def pairs_to_decide(self, tolerance: float, beta: float) -> int | None:
        """Should they go on as they have."""

        def decides(times: float) -> bool:
            return Counts(times * self.seen, times * self.at_worst).decide(tolerance, beta)

        return runs_to_decide(self.pairs, decides)
