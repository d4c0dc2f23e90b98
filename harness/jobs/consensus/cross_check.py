"""Runs every tester on every tester's set. These failure rates decide the verdict."""

from dataclasses import dataclass
from typing import Literal

from harness.execution.request import Job
from harness.execution.run_counter import Counterexamples, RunCounter
from harness.jobs.estimate.estimate import count_failures
from harness.safe_sets.safe_set import SafeSet
from harness.stats.beta_division import INTERIM_TESTS, for_each_end, for_interim_test
from harness.stats.intervals import Rate
from harness.stats.zero_failures import runs_needed
from harness.storage.codec import stored

Verdict = Literal["consensus", "no-consensus", "inconclusive"]
Standing = Literal["within", "above", "undecided"]


@stored("cross-check")
@dataclass(frozen=True, eq=False)
class CrossCheck:
    """How often `tester` makes the system fail from a set, by start distribution."""

    owner: str  # the tester whose set it is
    tester: str
    rates: dict[str, Rate]
    tolerance: float
    counterexamples: Counterexamples

    @property
    def standing(self) -> Standing:
        if any(rate.low > self.tolerance for rate in self.rates.values()):
            return "above"
        return "within" if self.worst.high <= self.tolerance else "undecided"

    @property
    def worst(self) -> Rate:
        """The rate that decides the standing, or else the highest."""
        limit = self.tolerance
        return max(self.rates.values(), key=lambda r: (r.low > limit, r.high > limit, r.rate))

    @property
    def runs(self) -> int:
        return sum(rate.runs for rate in self.rates.values())


def cross_check(
    owner: str, safe_set: SafeSet, tolerance: float, beta: float, counter: RunCounter
) -> Job[CrossCheck]:
    """Run until each rate is shown to be on one side of `tolerance`, or the tests are used up.

    `beta` is shared among the distributions and the interim tests, so all intervals hold together.
    """
    samplers = safe_set.start_distributions()
    interim_beta = for_interim_test(beta, len(samplers))
    rates = {}
    for name, sample in samplers.items():
        failures, runs, more = 0, 0, runs_needed(tolerance, for_each_end(interim_beta))
        for _ in range(INTERIM_TESTS):
            failures += yield from count_failures(sample, more, counter, f"on the set of {owner}")
            runs = more = runs + more
            rates[name] = rate = Rate.from_counts(failures, runs, interim_beta)
            if not rate.low <= tolerance < rate.high:
                break
    return CrossCheck(owner, counter.tester, rates, tolerance, counter.counterexamples())


def verdict_of(checks: list[CrossCheck], all_certified: bool) -> Verdict:
    standings = {check.standing for check in checks if check.owner != check.tester}
    if "above" in standings:
        return "no-consensus"
    return "consensus" if all_certified and standings == {"within"} else "inconclusive"
