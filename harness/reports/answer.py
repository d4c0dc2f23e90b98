"""The words that a report opens with."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from harness.jobs.certification.result import Result
from harness.methods.method import MORE_RUNS
from harness.reports.rate_figures import MAX_LEADING
from harness.reports.rates import Rates
from harness.reports.slices import shared_influence
from harness.safe_sets.influence import leading
from harness.safe_sets.rule_set import RuleSet
from harness.utils.display import listed
from harness.utils.percentages import (
    bound,
)

_LEAST_RUNS, _NARROW = 20, 0.5  # the second is of the box's width
_FLAT = 0.3  # of a curve's height: a range within this is called flat
_NOTABLE_TURN = 0.2  # of a curve's range, beyond both of its ends


class SetAnswer(NamedTuple):
    kept: float  # the fraction of the starts that is certified, by the result or its fallback
    sentence: str
    rules: list[tuple[str, str]]  # each with its units
    notes: list[str]  # what the rules cost against the learned set, and why ε was missed

    @classmethod
    def of(cls, result: Result) -> "SetAnswer":
        best = result.fallback or result
        if best.certificate is None:
            return cls(0.0, "No start is certified.", [], [])
        sentence = f"The certified safe set holds {best.size()}."
        if result.fallback:
            sentence = (
                f"Nothing is certified at the bound of {bound(result.settings['epsilon'])}. A "
                f"fallback with a bound of {bound(best.certificate.epsilon)} holds {best.size()}."
            )
        rules = best.candidate.rules_with_units() if isinstance(best.candidate, RuleSet) else []
        topics = {"rules-cost", *(("out-of-reach", MORE_RUNS) if result.fallback else ())}
        notes = [str(note) for note in result.notes if note.topic in topics]
        return cls(1 - best.excluded_share, sentence, rules, notes)


def ending(result: Result) -> str:
    """How soon the stored failing runs fail, and where, if most end at one value beyond the box."""
    traces, domain = result.counterexamples.traces, result.system.domain
    if len(traces) < _LEAST_RUNS or result.system.horizon == 1 or not traces.steps.any():
        return ""
    steps = np.quantile(traces.steps, 0.5, method="higher")
    text = f"Half of the {len(traces):,} stored failing runs fail by step {steps}."
    last = traces.last_states
    # Speeds often leave the box, so what counts is ending beyond it at about one value.
    middle, low, high = np.quantile(last, [0.5, 0.1, 0.9], axis=0, method="nearest")
    is_beyond = (low > domain.high) | (high < domain.low)
    spreads = np.where(is_beyond & (domain.width > 0), (high - low) / domain.scale, np.inf)
    if spreads[dim := int(spreads.argmin())] > _NARROW:
        return text
    side = "above" if middle[dim] > domain.high[dim] else "below"
    value = f"{middle[dim]:.3g} {domain.units[dim]}".strip()
    return f"{text} Most end with {domain.names[dim]} near {value}, {side} where any run starts."


class Variable(NamedTuple):
    dim: int
    name: str
    influence: float
    course: str  # how the rate goes along it


class Explanation:
    """The variables that matter. Of several testers, rates are of the one that excludes most."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self.rates = Rates.of_each(results)
        self._tester = max(results, key=lambda name: results[name].excluded_share)
        self._worst = rates = self.rates[self._tester]
        self.ending = ending(results[self._tester])
        self.has_model = rates.risks is not None
        self.has_fair_runs = any(each.has_rates_as_run for each in self.rates.values())
        self.has_runs = any(each.samples for each in results.values())
        shares = leading(shared_influence(list(results.values())), MAX_LEADING)
        dims = map(rates.domain.names.index, shares)
        self.variables = [
            Variable(dim, name, share, _course(rates, dim))
            for dim, (name, share) in zip(dims, shares.items(), strict=True)
        ]

    @property
    def against(self) -> str:
        return f" against '{self._tester}'" * (len(self.rates) > 1)

    def sentence(self) -> str:
        what = "failure" if self.has_model else "whether a start is in the set"
        (first, *others), count = self.variables, self._worst.domain.dimensions
        if count == 1:
            return f"{what.capitalize()} depends on {first.name}."
        names = listed([each.name for each in (first, *others)])
        return f"Of the {count} variables, {what} depends most on {names}."

    def overall(self) -> str:
        """The failure rate over all the starts, as it was run."""
        if (rate := self._worst.overall) is None:
            return ""
        return (
            f"Of {rate.runs:,} runs drawn from all the starts{self.against}, {rate.count:,} "
            f"failed: {_rough(rate.rate)} (95% interval {_rough(rate.low)} to {_rough(rate.high)})."
        )


def _course(rates: Rates, dim: int) -> str:
    """The rate at each end, and between them where it turns."""
    values, risks, excluded, noise = rates.along(dim)
    if not len(curve := excluded if risks is None else risks):
        return "not known, for lack of starts"
    if np.ptp(curve) <= max(_FLAT * min(curve.max(), 1 - curve.min()), 6 * noise):
        return f"about {_rough(curve.mean())} all along it, so it does little by itself"
    ends = curve[[0, -1]]
    beyond = np.maximum(curve - ends.max(), ends.min() - curve)
    near_the_turn = np.flatnonzero(beyond >= beyond.max() - 0.05 * np.ptp(curve))
    turn = [int(near_the_turn[len(near_the_turn) // 2])] * bool(
        beyond.max() > _NOTABLE_TURN * np.ptp(curve)
    )
    digits = 1 - int(np.floor(np.log10(np.ptp(values) / 2 or 1)))
    places = dict.fromkeys([0, *turn, len(curve) - 1])
    words = [f"{_rough(curve[at])} at {round(values[at], digits) + 0:.12g}" for at in places]
    return f"{listed(words)} {rates.domain.units[dim]}".strip()


def _rough(rate: float) -> str:
    if 0 < rate < 1e-4:
        return "under 0.01%"
    return "over 99%" if 0.99 < rate < 1 else f"{float(f'{100 * rate:.2g}'):g}%"
