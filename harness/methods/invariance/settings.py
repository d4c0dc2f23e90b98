"""The settings of method `learned` when the event is failing or leaving the set."""

from dataclasses import replace
from typing import Any, Literal

from harness.domain.domain import Domain
from harness.methods.learned import LearnedSettings
from harness.methods.learning.budget import Budget
from harness.stats.beta_division import FIRST_ATTEMPT_FRACTION
from harness.stats.zero_failures import runs_needed
from harness.utils.errors import InputError

_USUAL_WORTH, _MOST_USUAL_RUNS = 10, 30_000  # the first is of the least runs that can certify


class InvariantSettings(LearnedSettings):
    event: Literal["failure-or-leaving"]

    def budget(self, domain: Domain, runs: int | None) -> Budget:
        """Most runs go to certifying, since a model learns from every step of the others."""
        budget = super().budget(domain, runs)
        needed = runs_needed(self.epsilon, FIRST_ATTEMPT_FRACTION * self.beta)
        if runs is not None:
            return budget.where_noisy(0, needed)
        usual = min(_USUAL_WORTH * needed, _MOST_USUAL_RUNS)
        return replace(budget, certifying=max(budget.certifying, usual))

    def stream_purpose(self) -> list[Any]:
        return [*super().stream_purpose(), self.event]

    def check_fit(self, domain: Domain) -> None:
        if self.edge_share is not None:
            raise InputError(
                "edge_share cannot be combined with event='failure-or-leaving', whose bound is for "
                "starts anywhere in the set; leave out one of them"
            )
        super().check_fit(domain)
