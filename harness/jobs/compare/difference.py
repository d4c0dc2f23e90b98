"""The difference of two failure rates, and the verdict, which is read off its interval."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from harness.jobs.compare.pairs import Pairs
from harness.stats.beta_division import ComparisonParts
from harness.stats.betting import BETS, best_bets, greatest_mean, least_mean
from harness.stats.sequential import runs_to_decide
from harness.storage.codec import stored
from harness.utils.percentages import interval_of_points, points

Verdict = Literal["better", "worse", "no-worse", "undecided"]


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
        return f"{points(self.rate)} percentage points ({interval_of_points(self.low, self.high)})"


@dataclass(frozen=True)
class Counts:
    """Of the pairs that got better, stayed the same and got worse."""

    tolerance: float
    beta: ComparisonParts
    seen: np.ndarray = field(default_factory=lambda: np.zeros(3, dtype=int))
    # These are counted as if the old version had passed wherever it broke, so that a broken run is
    # no credit to the new one. There is a row for each bet that the new version is no worse.
    by_bet: np.ndarray = field(default_factory=lambda: np.zeros((len(BETS), 3), dtype=int))

    @property
    def pairs(self) -> int:
        return int(self.seen.sum())

    @property
    def at_worst(self) -> np.ndarray:
        return self.by_bet.sum(axis=0)

    def plus(self, pairs: Pairs) -> Self:
        differs, by_bet = pairs.worst_changes != 0, self.by_bet.copy()
        # Each bet is sized from the pairs before it alone, which keeps the interval valid.
        bets = self._bets(np.cumsum(differs) - differs, np.arange(len(pairs)))
        np.add.at(by_bet, (bets, pairs.worst_changes + 1), 1)
        seen = self.seen + np.bincount(pairs.changes + 1, minlength=3)
        return replace(self, seen=seen, by_bet=by_bet)

    def _bets(self, more_differing: np.ndarray, more_pairs: np.ndarray) -> np.ndarray:
        """The best ones if the versions fail equally often, after so many more pairs than these."""
        differing = self.pairs - self.at_worst[1] + more_differing
        return best_bets(self.tolerance, (differing + 1) / (self.pairs + more_pairs + 10))

    def difference(self) -> Difference:
        better, _, worse = self.seen
        planned = self.by_bet if self.tolerance else None
        return Difference(
            float((worse - better) / self.seen.sum()),
            least_mean(self.seen.tolist(), self.beta.each_end) - 1,
            greatest_mean(self.at_worst.tolist(), self.beta.each_end, planned) - 1,
        )

    def verdict(self) -> Verdict:
        return self.difference().verdict(self.tolerance)

    def most_newly_failing(self) -> float:
        better, same, worse = self.at_worst.tolist()
        return greatest_mean([better + same, worse], self.beta.missed)

    def pairs_to_decide(self) -> int | None:
        """About how many would give a verdict, if they go on as they have."""

        def decides(times: float) -> bool:
            by_bet, none = self.by_bet.astype(float), np.zeros(1)
            by_bet[self._bets(none, none)] += (times - 1) * self.at_worst
            return replace(self, seen=times * self.seen, by_bet=by_bet).verdict() != "undecided"

        return runs_to_decide(self.pairs, decides)
