"""Rates with confidence intervals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincinv

from harness.storage.codec import stored
from harness.utils.percentages import of_runs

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
        """With the exact interval."""
        low, high = exact_interval(count, runs - count, beta)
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
        return of_runs(self.count, self.runs) if self.runs else "not measured"


def exact_interval(
    events: ArrayLike, others: ArrayLike, beta: float = REPORTED_BETA
) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's. Each end is wrong with probability at most `beta` / 2."""
    events, others = np.asarray(events), np.asarray(others)
    low = np.where(events > 0, betaincinv(events, others + 1, beta / 2), 0.0)
    high = np.where(others > 0, 1 - betaincinv(others, events + 1, beta / 2), 1.0)
    return low, high


def upper_limit(count: int, runs: int, beta: float) -> float:
    """One-sided, so this end gets all of `beta`."""
    return Rate.from_counts(count, runs, 2 * beta).high


def weighted_interval(
    weights: np.ndarray, runs: int, unseen: float, beta: float
) -> tuple[float, float]:
    """An approximate interval for a rate that is estimated by the sum of the failures' `weights`.

    It is the gamma interval of Fay and Feuer (1997), whose upper end allows for one more failure,
    of weight `unseen`. With equal weights and many `runs` it is the exact Poisson interval.
    """

    def quantile(level: float, mean: float, variance: float) -> float:
        return float(gammaincinv(mean**2 / variance, level) * variance / mean)

    rate, squares = weights.sum(), weights @ weights
    variance = max(squares - rate**2 / runs, 1e-12 * squares)
    high = quantile(1 - beta / 2, rate + unseen, variance + unseen**2)
    return min(quantile(beta / 2, rate, variance), 1.0), min(high, 1.0)
