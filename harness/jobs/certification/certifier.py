"""Tests the sets that a method proposes, until one is certified or the budget is spent.

Each test is an attempt. It uses fresh i.i.d. runs on sets that were fixed beforehand, and its own
part of β. A method proposes either one set, which must have no failure, or a family of nested sets,
of which the largest that passes is certified.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from harness.domain.rejection import TooSmallToSample
from harness.execution.request import Job, Outcomes
from harness.execution.run_counter import NotCertified, RunCounter
from harness.jobs.certification.certificate import Certificate
from harness.jobs.certification.issuing import Claim, Observed, issue
from harness.jobs.certification.tally import Tally, counts_of
from harness.methods.method import Event, Method, MethodSettings, events, runs_at_once
from harness.safe_sets.family import Family
from harness.safe_sets.safe_set import CENTROIDS, SafeSet
from harness.safe_sets.tested_starts import TestedStarts
from harness.simulation.record import SystemRecord
from harness.stats import beta_division
from harness.stats.nested_sets import best_claim, last_to_pass, testable
from harness.stats.zero_failures import runs_needed

_PARTS = 16  # an attempt on one set runs in parts, so that an early event ends it early
_SMALLEST_PART, _LARGEST_PART = 32, 2**14
_MOST_KEPT = 50_000  # of an attempt's runs, to calibrate risks with
_USELESS_BOUND = 0.5


@dataclass(eq=False)
class Evidence:
    """The runs of one attempt on a family."""

    family: Family
    tallies: dict[str, Tally]  # by start distribution
    starts: np.ndarray  # a random sample of those runs
    failed: np.ndarray
    failing: list[Outcomes] = field(default_factory=list)  # batches that failed in the smallest


@dataclass(frozen=True, eq=False)
class Certified:
    certificate: Certificate
    safe_set: SafeSet
    evidence: Evidence | None = None  # if the set is a member of a family
    member: int = 0

    def tested_starts(self) -> TestedStarts:
        safe_set = self.safe_set
        if self.evidence is not None:
            starts = self.evidence.starts[safe_set.is_claimed(self.evidence.starts, outside_c=True)]
        else:  # a cover, whose runs were drawn in this way
            starts = safe_set.start_distributions()[CENTROIDS](np.random.default_rng(0), 2000)
        return TestedStarts.of(safe_set.domain, safe_set, starts)


class Decision(NamedTuple):
    """With a `reason`, ε was missed, and whatever is `certified` is a fallback at a larger one."""

    certified: Certified | None
    reason: str | None = None


class _Attempt(NamedTuple):
    claim: Claim
    beta: float  # its own part
    spent: float  # the fraction of β that it and all before it have used


def certify(
    method: Method,
    settings: MethodSettings,
    system: SystemRecord,
    counter: RunCounter,
    spent: float = 0.0,
) -> Job[Decision]:
    """Try the method's proposals until one passes, or none can.

    `spent` is the fraction of β that an earlier search may have used.
    """
    numbers, epsilon, rule = count(1), settings.epsilon, settings.rule
    available = beta_division.left_after(settings.beta, spent)
    fallbacks: list[Certified] = []
    try:
        while True:
            number = next(numbers)
            beta = beta_division.for_attempt(
                available, number, rule, method.stakes_on_first_attempt
            )
            spent = beta_division.spent_after(spent, beta, settings.beta)
            needed = runs_needed(epsilon, beta)
            _require_budget(counter, needed)
            proposal = yield from method.propose(needed)
            claim = Claim(
                system, counter.tester, method.event, epsilon, settings.beta, rule, number
            )
            attempt = _Attempt(claim, beta, spent)
            if isinstance(proposal, Family):
                certified = yield from _attempt_on_family(proposal, attempt, method, counter)
            else:
                certified = yield from _attempt_on_set(proposal, attempt, method, counter)
            if certified and certified.certificate.epsilon == epsilon:
                return Decision(certified)
            fallbacks += [certified] if certified else []
    except (NotCertified, TooSmallToSample) as stop:
        return Decision(max(fallbacks, key=_size_over_epsilon, default=None), str(stop))


def certified_by(evidence: Evidence, claim: Claim, beta: float, **also: Tally) -> Certified | None:
    """The largest member that passes at the claim's ε, or else a fallback at a larger ε.

    The claim must also pass on the further tallies in `also`.
    """
    member, epsilon = best_claim(*counts_of(evidence.tallies | also), claim.epsilon, beta)
    if epsilon > max(claim.epsilon, _USELESS_BOUND):
        return None
    observed = {
        name: Observed(int(tally.failures[member]), int(tally.runs[member]))
        for name, tally in evidence.tallies.items()
    }
    ended_early = sum(int(tally.ended_early[member]) for tally in evidence.tallies.values())
    certificate = issue(replace(claim, epsilon=epsilon), observed, ended_early)
    return Certified(certificate, evidence.family.members[member], evidence, member)


def try_to_refute(
    candidate: SafeSet, event: Event, needed: int, counter: RunCounter, wanted: dict[str, Any]
) -> Job[Outcomes | None]:
    """Theorem 1: `needed` runs from each start distribution. Returns runs with an event, if any.

    β is not split among the distributions: a false claim is false for at least one of them, and
    must get past that one's runs.
    """
    if event == "failure-or-leaving":
        wanted = {**wanted, "watch": candidate}
    part = min(max(math.ceil(needed / _PARTS), _SMALLEST_PART), _LARGEST_PART)
    for name, sample in candidate.start_distributions().items():
        for size in _parts(needed, part):
            starts = sample(counter.rng, size)
            outcomes = yield from counter.run(starts, f"certifying, {name}", goal=needed, **wanted)
            if events(outcomes, event):
                return outcomes
    return None


def _attempt_on_set(
    proposal: SafeSet, attempt: _Attempt, method: Method, counter: RunCounter
) -> Job[Certified | None]:
    claim, beta, spent = attempt
    starts, ended_early = list(proposal.start_distributions()), counter.ended_early
    needed, wanted = runs_needed(claim.epsilon, beta), {**method.wants(proposal), "spent": spent}
    _require_budget(counter, needed * len(starts))
    refutation = yield from try_to_refute(proposal, method.event, needed, counter, wanted)
    if refutation is not None:
        method.learn(refutation)
        return None
    ended_early = counter.ended_early - ended_early
    observed = dict.fromkeys(starts, Observed(0, needed))
    return Certified(issue(claim, observed, ended_early), proposal)


def _attempt_on_family(
    family: Family, attempt: _Attempt, method: Method, counter: RunCounter
) -> Job[Certified | None]:
    """Test nested sets. If the smallest fails, the starts outside it are never run."""
    (claim, beta, spent), total = attempt, sum(family.runs.values())
    _require_budget(counter, total)
    tallies = {name: Tally.empty(len(family.members)) for name in family.runs}
    nothing = np.empty((0, counter.domain.dimensions))
    evidence, rest = Evidence(family, tallies, nothing, np.empty(0, dtype=bool)), []
    counts_leaving, part = claim.event == "failure-or-leaving", _LARGEST_PART
    if counts_leaving:
        part = runs_at_once(claim.system.horizon, counter.domain.dimensions)

    def run(name: str, starts: np.ndarray, seeds: np.ndarray, within: np.ndarray) -> Job[None]:
        if not len(starts):
            return
        asked: dict[str, Any] = {"goal": family.runs[name], "spent": spent}
        if counts_leaving:  # to leave any member is to leave the smallest, so watch that
            asked |= {"watch": family.members[0], "keep_exits": True}
        outcomes = yield from counter.run(starts, f"certifying, {name}", seeds, **asked)
        tallies[name].add(within, outcomes.failed, outcomes.ended_early)
        if counts_leaving:
            tallies[name].add_leaving(within, _members_left(family, outcomes))
        kept = math.ceil(len(starts) * _MOST_KEPT / total)
        evidence.starts = np.concatenate([evidence.starts, starts[:kept]])
        evidence.failed = np.concatenate([evidence.failed, outcomes.failed[:kept]])
        evidence.failing += [outcomes] if (within[0] & outcomes.failed).any() else []

    for name, runs in family.runs.items():
        for size in _parts(runs, part):
            starts = family.sample(name, counter.rng, size)
            seeds, within = (
                counter.domain.seeds_for(starts, counter.rng),
                family.within(name, starts),
            )
            first = within[0]
            yield from run(name, starts[first], seeds[first], within[:, first])
            rest.append((name, starts[~first], seeds[~first]))
    smallest = {name: tally.of_the_smallest() for name, tally in tallies.items()}
    failures, made = counts_of(smallest)
    is_tested = len(testable(made, claim.epsilon, beta))
    if is_tested and last_to_pass(failures, made, claim.epsilon, beta) is None:
        evidence.tallies = smallest  # the others have only a part of their runs
    else:
        for name, starts, seeds in rest:
            yield from run(name, starts, seeds, family.within(name, starts))
    for outcomes in evidence.failing:
        method.learn(outcomes)
    return certified_by(evidence, claim, beta)


def _members_left(family: Family, outcomes: Outcomes) -> np.ndarray:
    """Whether each run that did not fail was outside each member at any step, (members, n)."""
    left = np.zeros((len(family.members), len(outcomes)), dtype=bool)
    if len(outcomes.exits):
        members, exits = np.nonzero(family.left_at(outcomes.exits))
        left[members, outcomes.exit_runs[exits]] = True
    return left


def _size_over_epsilon(fallback: Certified) -> float:
    assert fallback.evidence is not None
    return float(fallback.evidence.family.shares[fallback.member] / fallback.certificate.epsilon)


def _parts(runs: int, size: int) -> Iterator[int]:
    return (min(size, runs - done) for done in range(0, runs, size))


def _require_budget(counter: RunCounter, needed: int) -> None:
    if counter.remaining < needed:
        raise NotCertified(
            f"the budget of {counter.budget:,} {counter.counts} is spent: an attempt at a "
            f"certificate needs {needed:,}, and only {counter.remaining:,} were left for it"
        )
