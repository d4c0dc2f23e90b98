"""The result of a job that could not certify its ε: a weaker certificate, and advice."""

from dataclasses import replace

from harness.jobs.certification.certifier import Certified
from harness.jobs.certification.result import Result
from harness.jobs.certification.trade_off import TradeOff
from harness.methods.method import MORE_RUNS, more_runs
from harness.stats.intervals import Rate
from harness.utils.notes import Note, advice
from harness.utils.percentages import bound, percent

_RUNS_PER_DIMENSION = 150  # with fewer, a poor ranking looks just like a risk that is everywhere


def as_fallback(found: Result, certified: Certified, reason: str, *, has_budget: bool) -> Result:
    """The uncertified result, whose `fallback` is `found`: what was `certified` at a larger ε."""
    epsilon, notes = found.settings["epsilon"], [n for n in found.notes if n.topic != MORE_RUNS]
    settings = found.settings | {"epsilon": certified.certificate.epsilon}
    return replace(
        found,
        certificate=None,
        reason=reason,
        fallback=replace(found, settings=settings, notes=notes),
        notes=[_why_missed(found, certified, epsilon, has_budget), *notes],
        failure_rate=None,
        leaving_rate=None,
        edge_rate=None,
        trade_off=TradeOff(),
        too_coarse=False,
    )


def _why_missed(found: Result, certified: Certified, epsilon: float, has_budget: bool) -> Note:
    """Advise a larger ε if it seems out of reach, and otherwise more runs.

    It seems out of reach if the safest set's rate is shown to be above ε, and is no lower in that
    set's safest part. That is a finding about the sets that were tested. No runs can show that no
    safe region exists.
    """
    evidence, certificate = certified.evidence, certified.certificate
    assert evidence is not None
    tallies = evidence.tallies.values()
    rates = [
        Rate.from_counts(t.failures[certified.member], t.runs[certified.member]) for t in tallies
    ]
    rate = max(rates, key=lambda each: each.rate)
    if certificate.event != "failure":
        why = (
            f"No set was shown to keep all but {bound(epsilon)} of its runs, and there may be "
            f"none: {rate} failed or left the best set that was tested."
        )
        return more_runs(why, found.runs)
    inside = certified.safe_set.contains_starts(evidence.starts)
    ordered = evidence.failed[inside][evidence.family.safest_first(evidence.starts[inside])]
    half, safest = (ordered[: 1 + len(ordered) // parts] for parts in (2, 4))
    levels_off = (
        len(ordered)
        and safest.mean() > epsilon
        and Rate.from_counts(safest.sum(), len(safest), 0.2).high > ordered.mean() / 2
    )
    has_learned = found.runs >= _RUNS_PER_DIMENSION * found.system.domain.dimensions
    seen = f"{rate} failed in the safest set that was tested"
    if (
        has_learned
        and levels_off
        and min(rate.low, Rate.from_counts(half.sum(), len(half), 0.2).low) > epsilon
    ):
        text = (
            f"A bound of {bound(epsilon)} looks out of reach in the regions that were found: "
            f"{seen}, and {percent(safest.mean())} in its safest quarter. The search may have "
            "missed a small region that is safer, which a larger budget could find. Otherwise, ask "
            f"for epsilon = {certificate.epsilon:g} or more, or make the system safer."
        )
        return advice("out-of-reach", text, rate=rate.rate, epsilon=certificate.epsilon)
    why = (
        f"There were too few runs for a bound of {bound(epsilon)}, which is not shown to be out of "
        f"reach: {seen}."
    )
    if not has_budget:
        return advice(MORE_RUNS, f"{why} Record more runs.")
    return more_runs(why, found.runs, times=2 if rate.rate < epsilon else 4)
