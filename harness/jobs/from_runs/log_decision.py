"""Nested sets are learned from one part of the logs, and tested on the other."""

import math

import numpy as np

from harness.domain.domain import Domain
from harness.jobs.certification.certificate import LOGGED
from harness.jobs.certification.certifier import Decision, Evidence, certified_by
from harness.jobs.certification.issuing import Claim
from harness.jobs.certification.tally import Tally, counts_of
from harness.jobs.from_runs.evidence import HELD_OUT, Split
from harness.jobs.from_runs.log_learning import fit_to_logs
from harness.jobs.from_runs.logs import Logs
from harness.methods.learning.examples import Table
from harness.methods.learning.families import choose_family, whole_space
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.rule_fitting.family import FittedRules, RuleLimits, without_rules
from harness.safe_sets.family import Family
from harness.simulation.record import SystemRecord
from harness.stats.nested_sets import testable
from harness.stats.zero_failures import least_epsilon, runs_needed
from harness.utils.options import Count, Natural, Options, Probability
from harness.utils.percentages import bound
from harness.utils.seeding import stream

_SLACK = 1.3  # a set holds only some of the held-out runs, so the ε that is advised is larger
_LEAST_TO_LEARN = 10
IF_SEPARATE = "if they are separate runs, say so with independent=True (--independent)"


class LogSettings(Options):
    epsilon: Probability
    beta: Probability
    seed: Natural
    horizon: Count | None = None
    independent: bool = False


def decide(
    system: SystemRecord, split: Split, settings: LogSettings, limits: RuleLimits | None
) -> Decision:
    epsilon, beta = settings.epsilon, settings.beta
    if split.learning.failed.all():
        return Decision(None, "every run that was learned from failed")
    if not len(split.evidence):
        return Decision(None, _too_few(split, settings))
    # With too few runs for ε, the sets are chosen for the fallback that the runs can support.
    has_enough = len(split.evidence) * (1 - split.learning.failed.mean()) >= runs_needed(
        epsilon, beta
    )
    aim = epsilon if has_enough else min(_supported(split, settings), 0.5)
    family, runs = _family(system.domain, split, aim, settings, limits), split.evidence
    tallies = dict.fromkeys(family.runs, _tally(family, runs))
    as_logged = _tally(family, split.as_logged)
    claim = Claim(system, LOGGED, "failure", epsilon, beta, rule="single")
    evidence = Evidence(family, tallies, runs.starts, runs.failed)
    certified = certified_by(evidence, claim, beta, as_logged=as_logged)
    if certified and certified.certificate.epsilon == epsilon:
        return Decision(certified)
    reason = _refuted(tallies | {"as logged": as_logged}, settings) or _too_few(split, settings)
    return Decision(certified, reason)


def _family(
    domain: Domain, split: Split, epsilon: float, settings: LogSettings, limits: RuleLimits | None
) -> Family:
    logs, needed = split.learning, runs_needed(epsilon, settings.beta)
    if not logs.failed.any() or len(logs) < _LEAST_TO_LEARN:
        return (without_rules if limits else whole_space)(domain, len(split.evidence))
    runs = Table(logs.starts, np.zeros(len(logs)), logs.failed, logs.finite_margins())
    rng = stream(settings.seed, "from runs")
    network, estimate = learned = fit_to_logs(domain, runs, epsilon, rng)

    def within(estimate: RiskEstimate) -> int:
        return max(int(len(split.evidence) * estimate.fraction_at_rate(2 * epsilon)), needed)

    if limits is None:
        return choose_family(domain, network, estimate, epsilon, needed, within(estimate), 1.0)
    fitted = FittedRules(domain, learned, logs.starts, epsilon, limits, rng)
    return fitted.family(needed, within(fitted.estimate), 1.0)


def _tally(family: Family, held_out: Logs) -> Tally:
    first, runs = family.members[0], held_out
    if not first.is_written_out:  # printed rules also take in starts that are far from the others
        runs = held_out.take(first.domain.supports(held_out.starts))
    within = family.within(next(iter(family.runs)), runs.starts)
    tally = Tally.empty(len(family.members))
    tally.add(within, runs.failed, np.zeros(len(runs), dtype=bool))
    return tally


def _refuted(tallies: dict[str, Tally], settings: LogSettings) -> str | None:
    """The failures that stopped the smallest set, if any set had runs enough to be tested."""
    _, runs = counts_of(tallies)
    if (first := next(iter(testable(runs, settings.epsilon, settings.beta)), None)) is None:
        return None
    once, logged = (f"{t.failures[first]:,} of the {t.runs[first]:,}" for t in tallies.values())
    reason = f"{logged} held-out runs in the smallest set failed"
    if once == logged:
        return reason
    return f"{reason}, and {once} distinct starts. Runs repeat a start; {IF_SEPARATE}"


def _supported(split: Split, settings: LogSettings) -> float:
    """About the least ε that so many runs can certify."""
    usable = HELD_OUT[1] * split.units * (1 - split.learning.failed.mean()) / _SLACK
    supported = least_epsilon(max(usable, 1e-9), settings.beta)
    step = 10.0 ** (math.floor(math.log10(supported)) - 1)
    return max(math.ceil(supported / step) * step, 1.5 * settings.epsilon)


def _too_few(split: Split, settings: LogSettings) -> str:
    supported = _supported(split, settings)
    advice = f"would support about epsilon = {supported:.2g}"
    advice = advice if supported < 0.9 else "support no bound"
    what = "runs" if split.learning.groups is None else "groups"
    what += f" with distinct starts ({split.repeats:,} runs repeat one; {IF_SEPARATE})" * bool(
        split.repeats
    )
    asked = bound(settings.epsilon)
    return f"{split.units:,} {what} are too few for a bound of {asked}; they {advice}"
