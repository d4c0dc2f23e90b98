"""The difference between the two failure rates, its confidence interval, and the verdict.

Each pair contributes -1, 0 or 1, and the mean of those is the difference. The interval is a
confidence sequence (see `stats/betting.py`), so the job may stop as soon as it gives a verdict.
"""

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
    """The new version's failure rate minus the old one's, with its confidence interval."""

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
    """How many pairs got better, stayed the same and got worse, in that order in `seen`."""

    tolerance: float
    beta: ComparisonParts
    seen: np.ndarray = field(default_factory=lambda: np.zeros(3, dtype=int))
    # The same three counts, with a row for each size of bet that the new version is no worse. Here
    # the old version's broken runs count as passes, so they cannot favour the new version.
    by_bet: np.ndarray = field(default_factory=lambda: np.zeros((len(BETS), 3), dtype=int))

    @property
    def pairs(self) -> int:
        return int(self.seen.sum())

    @property
    def at_worst(self) -> np.ndarray:
        """As `seen`, but counting the old version's broken runs as passes."""
        return self.by_bet.sum(axis=0)

    def plus(self, pairs: Pairs) -> Self:
        differs, by_bet = pairs.worst_changes != 0, self.by_bet.copy()
        # Each bet depends only on the pairs before it, which the interval needs in order to be
        # valid.
        bets = self._bets(np.cumsum(differs) - differs, np.arange(len(pairs)))
        np.add.at(by_bet, (bets, pairs.worst_changes + 1), 1)
        seen = self.seen + np.bincount(pairs.changes + 1, minlength=3)
        return replace(self, seen=seen, by_bet=by_bet)

    def _bets(self, more_differing: np.ndarray, more_pairs: np.ndarray) -> np.ndarray:
        """The best bet for each coming pair, if the two versions fail equally often.

        Before that pair come `more_pairs` pairs that are not counted yet, of which `more_differing`
        differ.
        """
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
        """An upper confidence limit on the fraction of starts from which only the new one fails."""
        better, same, worse = self.at_worst.tolist()
        return greatest_mean([better + same, worse], self.beta.missed)

    def pairs_to_decide(self) -> int | None:
        """About how many pairs would give a verdict, if further pairs are like those so far."""

        def decides(times: float) -> bool:
            by_bet, none = self.by_bet.astype(float), np.zeros(1)
            by_bet[self._bets(none, none)] += (times - 1) * self.at_worst
            return replace(self, seen=times * self.seen, by_bet=by_bet).verdict() != "undecided"

        return runs_to_decide(self.pairs, decides)
