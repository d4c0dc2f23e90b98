"""From a risk model to nested rule sets to test. A poor choice costs safe states, and no more."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from harness.domain.domain import Domain
from harness.methods.learning.families import choose_sizes
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.rule_fitting.fitting import fit_cuts
from harness.methods.rule_fitting.forms import as_rules
from harness.methods.rule_fitting.path import Ladder, Limits, path_through
from harness.safe_sets.family import Family
from harness.safe_sets.risk_network import RiskNetwork
from harness.safe_sets.rule_set import RuleSet
from harness.safe_sets.rules import Rules
from harness.utils.notes import Note, caveat
from harness.utils.options import Number, Options
from harness.utils.percentages import percent

_POINTS, _MEMBERS = 20_000, 48
_AIM, _BOLDEST = 0.4, 4.0  # of ε: the rates of the set that is fitted, and of the largest
_NOTABLE_COST = 0.1


class RuleLimits(Options):
    max_rules: Annotated[int, Number, Field(ge=1, le=50)] = 8
    terms: Annotated[int, Number, Field(ge=1, le=10)] = 2  # the names in one rule


@dataclass(frozen=True, eq=False)
class PathRiskEstimate(RiskEstimate):
    """The starts in the order that growing rules take them in. Each one's score is its fraction."""

    def threshold(self, share: float) -> float:
        return share


@dataclass(frozen=True, eq=False)
class RuleFamily(Family):
    """The members differ only in their limits, and each is exactly its text."""

    members: Sequence[RuleSet]
    learned: RiskEstimate | None = None  # of the network that they were fitted to
    estimate: RiskEstimate | None = None  # their own

    def within(self, distribution: str, starts: np.ndarray) -> np.ndarray:
        admitted = self.members[-1].is_claimed(starts, outside_c=True)
        return np.array(
            [admitted & member.inequalities.contains(starts) for member in self.members]
        )

    def safest_first(self, starts: np.ndarray) -> np.ndarray:
        first = self.members[0]
        order = np.argsort(first.scores(starts)) if first.network else np.arange(len(starts))
        return order[super().safest_first(starts[order])]

    def calibrated(self, member: int, starts: np.ndarray, failed: np.ndarray) -> RuleSet:
        chosen = self.members[member]
        return self.learned.calibrated(chosen, starts, failed) if self.learned else chosen

    def cost(self, share: float, learned_share: float | None = None) -> Iterator[Note]:
        """What a member that holds `share` gives up. By default the network estimates that."""
        if self.learned is None or self.estimate is None:
            return
        whose = "the learned set"
        if learned_share is None:
            risks = self.estimate.risks[: max(round(share * len(self.estimate.risks)), 1)]
            learned_share = self.learned.fraction_at_rate(float(risks.mean()))
            whose = "a learned set of the same estimated failure rate"
        cost = max(1 - share / max(learned_share, 1e-9), 0.0)
        text = (
            f"For comparison, {whose} holds {percent(learned_share)} of the starts. The rules keep "
            f"{f'{cost:.0%}' if round(cost, 2) else 'hardly any' if cost else 'no'} less."
        )
        if cost > _NOTABLE_COST:
            text += " More max_rules or terms may help, but some sets have no short description."
        yield caveat("rules-cost", text, share=share, learned_share=learned_share, cost=cost)


def without_rules(domain: Domain, runs: int, network: RiskNetwork | None = None) -> RuleFamily:
    everything = RuleSet(domain, network, Rules([], domain.names))
    return RuleFamily([everything], np.ones(1), {domain.starts_in("the set"): runs})


class FittedRules:
    """Rules fitted to the risks that a network gives to `starts`, which cost no runs."""

    def __init__(
        self,
        domain: Domain,
        learned: tuple[RiskNetwork, RiskEstimate],
        starts: np.ndarray,
        epsilon: float,
        limits: RuleLimits,
        rng: np.random.Generator,
    ) -> None:
        self._domain, self._epsilon, (self._network, self._learned) = domain, epsilon, learned
        curve = self._network.curve
        risks = replace(curve, floor=0.0)(self._network.score(domain, starts))
        picked, weights = _thinned(risks, rng)
        # Where ε is out of reach, aim at a useful fallback; and always at leaving something out.
        safest = np.sort(risks)[: 1 + int((1 - risks).sum() / 20)].mean()
        aim = min(max(_AIM * epsilon, 2 * safest), risks.mean() / 2)
        cuts = fit_cuts(starts[picked], risks[picked], weights, aim, limits.max_rules, limits.terms)
        self._ladders = [Ladder(cut, starts[picked].T) for cut in cuts]
        self._path, joins = np.empty((1, 0), dtype=int), np.zeros(len(starts), dtype=int)
        if cuts:
            most = Limits(_BOLDEST * max(epsilon, aim), self._learned.most_risk)
            self._path = path_through(self._ladders, risks[picked], weights, most)
        for ladder, rungs in zip(self._ladders, self._path.T, strict=True):
            joins = np.maximum(joins, np.searchsorted(rungs, ladder.rungs_of(starts.T)))
        self._shares = np.bincount(joins, minlength=len(self._path)).cumsum() / len(starts)
        self._shares = self._shares[: len(self._path)]
        self.estimate = _along(self._learned, risks, joins)

    def family(self, needed: int, runs: int, ceiling: float) -> RuleFamily:
        """As `choose_family`."""
        domain, shares = self._domain, self._shares
        if not self._ladders:
            return without_rules(domain, runs, self._network)
        ceiling = min(ceiling, shares[-1])
        smallest, largest = choose_sizes(self.estimate, self._epsilon, needed, runs, ceiling)
        last = max(int(np.searchsorted(shares, largest + 1e-9)) - 1, 0)
        first = min(int(np.searchsorted(shares, smallest)), last)
        steps = np.unique(np.linspace(first, last, _MEMBERS).round().astype(int))
        by_rule = map(Ladder.cuts_at, self._ladders, self._path[steps].T)
        members = [
            RuleSet(domain, self._network, as_rules([*filter(None, cuts)], domain.names))
            for cuts in zip(*by_rule, strict=True)
        ]
        counts = {domain.starts_in("the set"): runs}
        return RuleFamily(members, shares[steps], counts, self._learned, self.estimate)


def _thinned(risks: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Some of the starts, and their weights. Half are drawn for their risk, which may be rare."""
    interest = np.minimum(np.sqrt(risks), 0.5) + 1e-12
    chances = np.minimum(_POINTS / 2 * (1 / len(risks) + interest / interest.sum()), 1)
    picked = np.flatnonzero(rng.random(len(risks)) < chances)
    return picked, 1 / chances[picked]


def _along(learned: RiskEstimate, risks: np.ndarray, joins: np.ndarray) -> PathRiskEstimate:
    """`joins` is the step of the path at which each start is taken in."""
    from scipy.optimize import isotonic_regression

    steps, counts = np.unique(joins, return_counts=True)
    rising = isotonic_regression(np.bincount(joins, risks)[steps] / counts, weights=counts).x
    shares = np.arange(len(risks)) / len(risks)
    return PathRiskEstimate(
        learned.curve, shares, np.repeat(rising, counts), learned.runs, learned.most_risk
    )
