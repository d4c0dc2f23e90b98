"""Builds the result of `from_runs`: the figures and notes beside its certificate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.checks.never_failed import NEVER_FAILED
from harness.execution.request import Traces
from harness.execution.run_counter import Counterexamples
from harness.execution.samples import KeptRuns, Samples
from harness.jobs.certification.caveats import TOO_COARSE
from harness.jobs.certification.certificate import LOGGED
from harness.jobs.certification.certifier import Decision
from harness.jobs.certification.fallback import as_fallback
from harness.jobs.certification.follow_up import REPORTED_EDGE, calibrated, rate_in
from harness.jobs.certification.result import Result
from harness.jobs.certification.trade_off import trade_off_of
from harness.jobs.from_runs.evidence import Split
from harness.jobs.from_runs.log_decision import IF_SEPARATE
from harness.jobs.from_runs.logs import Logs
from harness.methods.rule_fitting.family import RuleFamily
from harness.safe_sets.learned_set import LearnedSet, ScoredSet
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.record import SystemRecord
from harness.stats.intervals import Rate
from harness.utils.notes import Note, assumption, caveat
from harness.utils.percentages import percent

_SHARE_STARTS = 100_000


def result_of(
    system: SystemRecord,
    logs: Logs,
    split: Split,
    settings: dict[str, Any],
    decision: Decision,
) -> Result:
    certified, reason = decision
    candidate = certified.safe_set if certified else LearnedSet(system.domain, None, -np.inf)
    starts, failed = split.as_logged.starts, split.as_logged.failed
    held, measured = candidate.contains_starts(starts), dict[str, Any]()
    notes = [*logs.notes, *_assumptions(split)]
    if certified:
        highest_rate, epsilon = (
            max(failed.mean(), logs.failed.mean()),
            certified.certificate.epsilon,
        )
        candidate = calibrated(certified, starts[:0], failed[:0])
        measured = {
            "failure_rate": rate_in(certified),
            "trade_off": trade_off_of(certified, float(held.mean()), starts[~held], failed[~held]),
            "too_coarse": bool(highest_rate <= TOO_COARSE * epsilon),
            "edge_rate": _edge_rate(candidate, split.evidence),
        }
        notes += _caveats(logs, candidate, epsilon)
        if certified.evidence and isinstance(family := certified.evidence.family, RuleFamily):
            notes += family.cost(float(held.mean()))
    result = Result(
        system=system,
        tester=LOGGED,
        method="from-runs",
        settings=settings,
        candidate=candidate,
        certificate=certified.certificate if certified else None,
        reason=None if certified else reason,
        runs=len(logs) - split.repeats,
        excluded_share=float(1 - held.mean()) if len(held) else 1.0,
        counterexamples=Counterexamples(Traces.empty(), int(logs.failed.sum())),
        samples=_samples(split, candidate),
        notes=[*notes],
        **measured,
    )
    return (
        as_fallback(result, certified, reason, has_budget=False) if certified and reason else result
    )


def _samples(split: Split, candidate: SafeSet) -> Samples:
    """With groups or repeats, only the held-out runs are drawn as the bound's are."""
    kept, parts = KeptRuns(candidate.domain.dimensions), [split.as_logged]
    if split.learning.groups is None and not split.repeats:
        parts.append(split.learning)
    else:
        kept.add(split.learning.starts, split.learning.failed)
    starts = np.random.default_rng(0).permutation(np.concatenate([each.starts for each in parts]))
    for each in parts:
        kept.add(each.starts, each.failed, from_all_starts=True)
    starts = starts[:_SHARE_STARTS]
    return kept.samples(starts, candidate.contains_starts(starts))


def _assumptions(split: Split) -> Iterator[Note]:
    units = "runs" if split.learning.groups is None else "groups"
    yield assumption("independence", f"The {units} are taken to be independent.", units=units)
    yield assumption(
        "logged-support",
        "No range of starts was given, so the set keeps near the starts that it was learned from.",
    )
    if split.repeats:
        yield assumption(
            "repeats",
            f"{split.repeats:,} runs repeat another's start, and may be copies. A set must pass "
            f"both as they were logged and with each start counted once; {IF_SEPARATE}.",
            runs=split.repeats,
        )


def _caveats(logs: Logs, safe_set: SafeSet, epsilon: float) -> Iterator[Note]:
    if not logs.failed.any():
        yield (
            caveat(NEVER_FAILED, "No logged run failed, so check that failure would be recorded.")
            .with_warning("no run failed, and the failure rule has never been seen to fire.")
            .with_warning("no run failed, and the failure rule has never been seen to fire.")
        )
    if logs.groups is not None:
        failed = logs.failed[safe_set.contains_starts(logs.starts)]
        if (rate := float(failed.mean())) > epsilon:
            yield caveat(
                "group-sizes",
                f"Of all the logged runs in the set, {percent(rate)} failed, which is above the "
                "bound. The bound weighs each group alike, whatever its size, and is not for a "
                "random run.",
                rate=rate,
            )


def _edge_rate(safe_set: SafeSet, held_out: Logs) -> Rate | None:
    if not isinstance(safe_set, ScoredSet) or safe_set.network is None:
        return None
    runs = held_out.take(safe_set.contains_starts(held_out.starts))
    edge = np.argsort(safe_set.scores(runs.starts))[-max(int(REPORTED_EDGE * len(runs)), 1) :]
    return Rate.from_counts(runs.failed[edge].sum(), len(edge))
