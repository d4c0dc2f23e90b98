"""Predicts the size and the failure rate of each set that a network's scores could give."""

from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from scipy.special import logit

from harness.methods.learning.calibration import fit_curve
from harness.safe_sets.learned_set import ScoredSet
from harness.safe_sets.risk_network import RiskCurve, RiskNetwork

Scored = TypeVar("Scored", bound=ScoredSet)

_MOST_RISKS = 0.25, 0.5  # no start in a set may be riskier than 2ε, clipped to these
_NOTABLE_FRACTION = 0.01
_ROUNDING, _ONE_STATE = 5e-5, 0.01


@dataclass(frozen=True, eq=False)
class RiskEstimate:
    """A large sample of starts in order of score, each with its calibrated risk.

    A set is named by its size: the set of fraction 0.8 is the 80% of the starts with the lowest
    scores.
    """

    curve: RiskCurve
    scores: np.ndarray
    risks: np.ndarray
    runs: tuple[np.ndarray, np.ndarray]  # the scores and outcomes that the curve was fitted to
    most_risk: float
    is_rough: bool = field(default=False, kw_only=True)  # no runs have checked its risks

    @classmethod
    def from_runs(
        cls, scores: np.ndarray, failed: np.ndarray, population: np.ndarray, epsilon: float
    ) -> Self:
        estimate = cls.from_curve(fit_curve(scores, failed), population, epsilon)
        return replace(estimate, runs=(scores, failed))

    @classmethod
    def from_curve(cls, curve: RiskCurve, population: np.ndarray, epsilon: float) -> Self:
        ordered, no_runs = np.sort(population), (np.empty(0), np.empty(0, dtype=bool))
        # The floor rests on a failure or two and is the same for every set, so it is left out.
        risks = replace(curve, floor=0.0)(ordered)
        return cls(curve, ordered, risks, no_runs, float(np.clip(2 * epsilon, *_MOST_RISKS)))

    def no_better_than(self, scores: np.ndarray, failed: np.ndarray, epsilon: float) -> Self:
        """This estimate, or the one from the training runs if that predicts more failures.

        Training runs make a network seem better than it is. So if even they show more risk among
        the safest starts, the few fresh runs that were made there passed by chance.
        """
        trained = self.from_runs(scores, failed, self.scores, epsilon)
        share = max(self.fraction_at_rate(epsilon), _NOTABLE_FRACTION)
        return trained if trained.rate(share) > max(self.rate(share), epsilon) else self

    def calibrated(self, safe_set: Scored, starts: np.ndarray, failed: np.ndarray) -> Scored:
        """The set, with its curve refitted to these runs too. They alone are too few to fit it."""
        scores, known_failed = self.runs
        if not len(scores):
            return safe_set
        assert isinstance(safe_set.network, RiskNetwork)
        curve = fit_curve(np.r_[scores, safe_set.scores(starts)], np.r_[known_failed, failed])
        return replace(safe_set, network=replace(safe_set.network, curve=curve))

    @property
    def unsafe_fraction(self) -> float:
        return float(self.risks.mean())

    def is_hopeless(self, epsilon: float) -> bool:
        """Whether even the safest tenth of the starts seems to fail far too often."""
        return self.rate(0.1) > 2 * epsilon

    def is_flat(self, epsilon: float) -> bool:
        """Whether it is hopeless, though hardly any start is likely to fail."""
        return self.is_hopeless(epsilon) and float(np.quantile(self.risks, 0.99)) < 0.5

    def rises_slowly(self, epsilon: float) -> bool:
        """Whether certifying nearer to `epsilon` would keep notably more."""
        gain = self.fraction_at_rate(epsilon) - self.fraction_at_rate(epsilon / 4)
        return gain > _NOTABLE_FRACTION or self.curve.floor > epsilon / 10

    def threshold(self, share: float) -> float:
        """The score that cuts off this fraction of the starts, less any that are likely to fail."""
        count = round(share * len(self.scores))
        likely = (logit(self.most_risk) - self.curve.offset) / self.curve.slope
        if count >= len(self.scores):
            return float(likely)
        score = self.scores[count]
        # Many starts may be one state. They are in or out together, and not by rounding.
        first, last = np.searchsorted(self.scores, [score - _ROUNDING, score + _ROUNDING])
        if last - first > _ONE_STATE * len(self.scores):
            score += 2 * _ROUNDING * (1 if not first or 2 * count >= first + last else -1)
        return float(min(score, likely))

    def share(self, threshold: float) -> float:
        return int(np.searchsorted(self.scores, threshold)) / len(self.scores)

    def rate(self, share: float) -> float:
        """The failure rate expected of the set that holds this fraction of the starts."""
        return float(self.risks[: 1 + int(share * len(self.risks))].mean() + self.curve.floor)

    def fraction_at_rate(self, rate: float) -> float:
        """The size of the largest set whose failure rate is predicted to be at most `rate`."""
        rates = np.cumsum(self.risks) / np.arange(1, len(self.risks) + 1)
        return self.share(self.threshold(int(np.searchsorted(rates, rate)) / len(rates)))

    def fraction_at_risk(self, risk: float) -> float:
        """The size of the largest set in which no start is predicted to be riskier than `risk`."""
        return self.share(self.threshold(int(np.searchsorted(self.risks, risk)) / len(self.risks)))

    def waste(self, rate: float) -> float:
        """The fraction of all starts that would pass, yet are outside the set for `rate`."""
        inside = round(self.fraction_at_rate(rate) * len(self.risks))
        return float((1 - self.risks[inside:]).sum() / len(self.risks))
