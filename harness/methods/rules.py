"""Method `rules`: learn as `learned` does, then propose inequalities in place of its level sets."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from harness.domain.domain import Domain
from harness.execution.request import Job, Traces
from harness.execution.run_counter import RunCounter
from harness.methods.earlier_learning import EarlierLearning
from harness.methods.learned import Learned, LearnedSettings
from harness.methods.learning.budget import NOISY_TIMES_NEEDED, Budget
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.rule_fitting.family import FittedRules, RuleFamily, RuleLimits, without_rules
from harness.safe_sets.family import Family
from harness.safe_sets.risk_network import RiskNetwork
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.record import SystemRecord
from harness.stats.beta_division import FIRST_ATTEMPT_FRACTION
from harness.stats.zero_failures import runs_needed
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption

_CERTIFYING_FRACTION = 0.6  # of an earlier job's runs, where no budget is given
_LEAST_TIMES_NEEDED = 3  # times the least runs that can certify


class RulesSettings(LearnedSettings, RuleLimits):
    learned: Annotated[EarlierLearning, BeforeValidator(EarlierLearning.read)] | None = None

    def budget(self, domain: Domain, runs: int | None) -> Budget:
        budget = super().budget(domain, runs)
        if self.learned is None:
            return budget
        needed = runs_needed(self.epsilon, FIRST_ATTEMPT_FRACTION * self.beta)
        if runs is None:
            certifying = max(
                _CERTIFYING_FRACTION * self.learned.result.runs, _LEAST_TIMES_NEEDED * needed
            )
        else:
            certifying = max(runs - 3 * budget.measuring, super().budget(domain, 0).certifying)
        return replace(
            budget, learning=0, certifying=int(min(certifying, NOISY_TIMES_NEEDED * needed))
        )

    def stream_purpose(self) -> list[Any]:
        """So that no run is repeated which trained the earlier model, or tested other rules."""
        earlier = [self.learned.digest, self.epsilon] if self.learned else []
        return [*super().stream_purpose(), "rules", self.max_rules, self.terms, *earlier]

    def check_fit(self, domain: Domain) -> None:
        if self.edge_share is not None:
            raise InputError("edge_share is for method 'learned'; rules are certified as a whole")
        super().check_fit(domain)

    def earlier_failures(self, system: SystemRecord) -> list[Traces]:
        if self.learned is None:
            return []
        self.learned.require_same(system)
        return [self.learned.result.counterexamples.traces]


class LearnedRules(Learned):
    Settings = RulesSettings
    _settings: RulesSettings

    def __init__(self, domain: Domain, settings: RulesSettings, counter: RunCounter) -> None:
        # Rules are tested right up to the failure set, so they must be learned there too.
        super().__init__(domain.without_mask(), settings, counter)
        self._domain_with_mask = domain
        self._proposed: RuleFamily | None = None
        self._earlier: Any = settings.learned and settings.learned.result
        if self._earlier and self._earlier.tester == counter.tester:
            counter.kept.inherit(self._earlier.samples)

    def search(
        self, runs: int, runs_if_noisy: int | None = None
    ) -> Job[tuple[RiskNetwork, RiskEstimate] | None]:
        if self._settings.learned is None:
            return (yield from super().search(runs, runs_if_noisy))
        network = self._settings.learned.network
        scores = network.score(self._domain, self._starts())
        return network, RiskEstimate.from_curve(network.curve, scores, self._settings.epsilon)

    def candidate(self) -> SafeSet:
        return super().candidate().on(self._domain_with_mask)

    def advice(self, excluded: float) -> list[Note]:
        """Also what the rules cost, and whose learning they rest on."""
        notes, earlier = super().advice(excluded), self._earlier
        if self._proposed is not None:
            is_alike = earlier and earlier.certified and earlier.method == "learned"
            is_alike = is_alike and earlier.certificate.epsilon == self._settings.epsilon
            notes += self._proposed.cost(
                1 - excluded, 1 - earlier.excluded_share if is_alike else None
            )
        if earlier:
            text = (
                f"Risks and influence are those that an earlier job of {earlier.runs:,} runs "
                f"learned against tester '{earlier.tester}', and are taken to hold here. The "
                "certificate rests on new runs alone."
            )
            notes.append(assumption("earlier-learning", text, runs=earlier.runs))
        return notes

    def _family(
        self, learned: tuple[RiskNetwork, RiskEstimate] | None, needed: int, budget: Budget
    ) -> Family:
        domain, settings = self._domain_with_mask, self._settings
        if learned is None:
            return without_rules(domain, budget.certifying)
        fitted = FittedRules(domain, learned, self._starts(), settings.epsilon, settings, self._rng)
        self._proposed = fitted.family(needed, budget.certifying, self._ceiling)
        return self._proposed

    def _starts(self) -> np.ndarray:
        epsilon = self._settings.epsilon
        return self._domain.population(self._rng, int(np.clip(100 / epsilon, 6e4, 4e5)), epsilon)
