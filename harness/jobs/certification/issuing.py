"""The one place where a certificate is made, whichever job's test the set has passed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from harness.jobs.certification.certificate import LOGGED, Certificate
from harness.methods.method import Event
from harness.simulation.record import SystemRecord
from harness.stats.intervals import upper_limit

_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Claim:
    """What a test sets out to show: that `event` has probability at most `epsilon`."""

    system: SystemRecord
    tester: str
    event: Event
    epsilon: float
    beta: float
    rule: str  # the test, as `Certificate.rule` names it
    attempt: int = 1


class Observed(NamedTuple):
    """The fresh runs from one start distribution, and how many of them had the event."""

    events: int
    runs: int


def issue(claim: Claim, observed: Mapping[str, Observed], ended_early: int) -> Certificate:
    """The certificate of a claim that has passed its test, on runs from each start distribution.

    Every test here is at least as strict as one exact binomial test with the whole of β. That is
    checked again, so that a fault in a job cannot turn into a certificate that its runs contradict.
    """
    limits = [upper_limit(each.events, each.runs, claim.beta) for each in observed.values()]
    if max(limits, default=1) > _ROUNDING * claim.epsilon:
        raise AssertionError(f"the runs {dict(observed)} do not certify ε = {claim.epsilon:g}")
    system = claim.system
    return Certificate(
        tester=claim.tester,
        event=claim.event,
        epsilon=claim.epsilon,
        beta=claim.beta,
        rule=claim.rule,
        attempt=claim.attempt,
        starts=list(observed),
        runs=min(each.runs for each in observed.values()),
        failures=sum(each.events for each in observed.values()),
        ended_early=None if claim.tester == LOGGED else ended_early,  # logs do not say
        horizon=system.horizon,
        failure=system.failure,
        ends_in_success=system.ends_in_success,
        stress=system.stress,
        tested="",
    )
