"""Compares two testers on starts that seem safe but lie outside the certified sets.

Two cautious sets may agree only because both are small, and this can show it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.jobs.estimate.estimate import count_failures
from harness.stats.beta_division import INTERIM_TESTS, for_each_end, for_interim_test
from harness.stats.intervals import Rate
from harness.stats.zero_failures import runs_needed
from harness.storage.codec import stored
from harness.utils.percentages import percent

MAX_EXAMPLES = 20_000  # of each tester's runs, to choose the starts by
_TREES, _LEAF = 40, 3
_LOOKS_SAFE = 0.05  # a start seems safe if the random forest gives it a lower risk
_LEAST_SHARE = 0.02


class Examples(NamedTuple):
    """One tester's runs from anywhere."""

    starts: np.ndarray
    failed: np.ndarray


@stored("dispute")
@dataclass(frozen=True)
class Dispute:
    """Fresh runs of two testers, from starts that looked safe against the first of them."""

    owner: str
    tester: str
    share: float  # of all starts
    own_rate: Rate
    rate: Rate
    is_shown: bool  # that the tester exceeds its allowance; otherwise it could not be ruled out

    def sentence(self) -> str:
        differ = "differ" if self.is_shown else "may differ"
        return (
            f"The sets are too cautious to compare, because the testers {differ} outside them. "
            f"From {percent(self.share)} of the starts, which looked safe against '{self.owner}', "
            f"'{self.owner}' made {self.own_rate} fail, and '{self.tester}' {self.rate}."
        )


@dataclass(frozen=True)
class Allowance:
    """How much more often one tester may cause failures than another, and still agree with it.

    Where the other's rate is ε it may be `tolerance`, and above that it grows in proportion.
    """

    epsilon: float
    tolerance: float

    def beside(self, own_rate: float) -> float:
        return max(self.tolerance, own_rate * max(self.tolerance / self.epsilon, 2))


class SeeminglySafe:
    """The starts from which a tester's runs seldom fail, with no caution and no certificate."""

    def __init__(self, examples: Examples) -> None:
        from sklearn.ensemble import RandomForestClassifier

        self._origin, self._forest = examples.starts.mean(axis=0), None  # trees take float32
        held = ~examples.failed
        if 0 < held.sum() < len(held):
            forest: Any = RandomForestClassifier(
                _TREES, min_samples_leaf=_LEAF, max_features=0.5, oob_score=True, random_state=0
            )
            self._forest = forest.fit(examples.starts - self._origin, examples.failed)
            held = forest.oob_decision_function_[:, 1] <= _LOOKS_SAFE
        self.share = float(held.mean())
        self.own_rate = float((examples.failed & held).sum() / max(held.sum(), 1))

    def contains(self, states: np.ndarray) -> np.ndarray:
        if self._forest is None or not len(states):
            return np.full(len(states), self.share > 0)
        return self._forest.predict_proba(states - self._origin)[:, 1] <= _LOOKS_SAFE

    def is_doubted_by(self, other: Examples, allowance: Allowance) -> bool:
        failed = other.failed[self.contains(other.starts)]
        is_worth_runs = self.share >= _LEAST_SHARE and len(failed) > 0
        return is_worth_runs and bool(failed.mean() > allowance.beside(self.own_rate))

    def sample(self, domain: Domain, rng: np.random.Generator, count: int) -> np.ndarray:
        def accept(states: np.ndarray) -> np.ndarray:
            accepted = self.contains(states)
            accepted[accepted] = domain.admits(states[accepted])
            return accepted

        return domain.sample_where(accept, rng, count)


def dispute(
    region: SeeminglySafe,
    domain: Domain,
    owner: RunCounter,
    other: RunCounter,
    allowance: Allowance,
    beta: float,
) -> Job[Dispute | None]:
    """None if the other tester is shown to be within its allowance in the region."""
    interim_beta, sample = for_interim_test(beta, rates=2), partial(region.sample, domain)
    runs, more = 0, runs_needed(allowance.tolerance, for_each_end(interim_beta))
    for _ in range(INTERIM_TESTS):
        for counter in (owner, other):
            yield from count_failures(sample, more, counter, f"beyond the set of {owner.tester}")
        runs = more = runs + more
        own, rate = (Rate.from_counts(each.failures, runs, interim_beta) for each in (owner, other))
        if rate.high <= allowance.beside(own.low):
            return None
        if is_shown := rate.low > allowance.beside(own.high):
            break
    return Dispute(owner.tester, other.tester, region.share, own, rate, is_shown)
