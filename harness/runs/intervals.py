"""Rates with confidence intervals."""

from dataclasses import dataclass
from typing import Self

from scipy.special import betaincinv

from harness.storage.codec import stored

REPORTED_BETA = 0.05  # figures that decide nothing come with 95% intervals


@stored("rate")
@dataclass(frozen=True)
class Rate:
    """`count` events in `runs` i.i.d. runs, and an interval for their probability."""

    count: int
    runs: int
    low: float
    high: float

    @classmethod
    def from_counts(cls, count: int, runs: int, beta: float = REPORTED_BETA) -> Self:
        """The exact (Clopper-Pearson) interval. Each end is wrong with probability ≤ `beta` / 2."""
        low = betaincinv(count, runs - count + 1, beta / 2) if count else 0.0
        high = 1 - betaincinv(runs - count, count + 1, beta / 2) if count < runs else 1.0
        return cls(int(count), int(runs), float(low), float(high))

    @property
    def rate(self) -> float:
        return self.count / self.runs if self.runs else 0.0

    def summary(self) -> dict[str, float]:
        return {
            "rate": self.rate,
            "low": self.low,
            "high": self.high,
            "count": self.count,
            "runs": self.runs,
        }

    def __str__(self) -> str:
        return with_interval(self.rate, self.low, self.high) if self.runs else "not measured"


def upper_limit(count: int, runs: int, beta: float) -> float:
    """One-sided, so this end gets all of `beta`."""
    return Rate.from_counts(count, runs, 2 * beta).high


def with_interval(rate: float, low: float, high: float) -> str:
    return f"{rate:.3g} [{low:.3g}, {high:.3g}]"
