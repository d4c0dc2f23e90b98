"""Figures that are measured after a set is certified, such as the failure rate at its edge.

They help to read the result. None of them is evidence for the certificate.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from harness.domain.rejection import TooSmallToSample
from harness.execution.request import MAX_REQUEST, Job
from harness.execution.run_counter import RunCounter
from harness.jobs.certification.caveats import TOO_COARSE
from harness.jobs.certification.certifier import Certified
from harness.jobs.certification.shares import ShareSample
from harness.jobs.certification.trade_off import trade_off_of
from harness.safe_sets.cover_set import CoverSet
from harness.safe_sets.learned_set import LearnedSet, ScoredSet
from harness.safe_sets.safe_set import SafeSet, Sampler
from harness.stats.intervals import Rate
from harness.utils.notes import caveat

REPORTED_EDGE = 0.01  # the fraction of a set that is called its edge, where none is certified

_EXCLUDED_RUNS = 100
_RESETS_FOR_THE_EDGE = 5000
_LOOSE_SHARE = 0.05


def follow_up(
    certified: Certified, shares: ShareSample, runs: int, counter: RunCounter
) -> Job[dict[str, Any]]:
    """The fields of a result that are measured, its calibrated `candidate` among them."""
    safe_set, epsilon = certified.safe_set, certified.certificate.epsilon
    sample, held, share = shares.starts, shares.held_by(safe_set), shares.excluded_by(safe_set)
    domain, failure_rate, leaving_rate = safe_set.domain, rate_in(certified), None
    can_leave = domain.starts is None and domain.outside != "free"  # else it is not reported
    counts_leaving = certified.evidence is not None and certified.certificate.event != "failure"
    if failure_rate is not None and counts_leaving:
        can_leave, leaving_rate = True, rate_in(certified, of_leaving=True)
    elif can_leave or failure_rate is None:
        watch = safe_set if certified.certificate.horizon else None  # a function shows no steps
        measured, leaving_rate = yield from _measure(safe_set.sample, watch, runs, counter)
        failure_rate = failure_rate or measured
    edge_rate = None
    if isinstance(safe_set, ScoredSet):
        edge_rate = failure_rate  # with no network, no start is known to be riskier than another
        if safe_set.network is not None and held.any():
            if domain.starts_are_seeds:  # each start on the edge takes a hundred resets, or more
                resets = domain.distribution.affordable(_RESETS_FOR_THE_EDGE, epsilon)
                runs = min(runs, math.ceil(resets * REPORTED_EDGE * (1 - share)))
            edge_rate, _ = yield from _measure(_edge(safe_set, sample[held]), None, runs, counter)
    excluded, failed = sample[~held][: int(min(_EXCLUDED_RUNS, counter.remaining))], held[:0]
    if len(excluded):
        failed = (yield from counter.run(excluded, "measuring what is excluded")).failed
    safe_set = calibrated(certified, excluded, failed)
    shares.holds_the_same(safe_set, certified.safe_set)

    outside = Rate.from_counts(failed.sum(), len(failed))
    # One more failure than was seen: a few clean runs do not show that a rate is below ε.
    failing_outside = share * (outside.count + 1) / (outside.runs + 1)
    if isinstance(safe_set, ScoredSet) and safe_set.network is not None and len(excluded):
        risks = safe_set.network.curve(safe_set.scores(excluded))  # fitted on many more runs
        failing_outside = max(failing_outside, share * risks.mean())
    anywhere = (1 - share) * failure_rate.rate + failing_outside
    strictest = failing_outside / _strictest_fraction(safe_set, share)
    notes = []
    if counts_leaving:  # starts may be excluded for what happens to them after the horizon
        anywhere = max(anywhere, share)
    elif share > _LOOSE_SHARE and outside.high < 1 / 2:
        text = (
            f"The set of '{counter.tester}' is cautious: only {outside.count} of {outside.runs} "
            "runs failed from what it excludes, so excluded does not mean unsafe."
        )
        notes.append(caveat("cautious", text, failures=outside.count, runs=outside.runs))
    return {
        "candidate": safe_set,
        "failure_rate": failure_rate,
        "leaving_rate": leaving_rate if can_leave else None,
        "edge_rate": edge_rate,
        "too_coarse": bool(max(anywhere, strictest) <= TOO_COARSE * epsilon),
        "trade_off": trade_off_of(certified, 1 - share, excluded, failed),
        "notes": notes,
    }


def rate_in(certified: Certified, *, of_leaving: bool = False) -> Rate | None:
    """The failure rate in the certifying runs, if those started anywhere in the set."""
    if certified.evidence is None:
        return None
    tally = next(iter(certified.evidence.tallies.values()))
    counts = tally.left if of_leaving else tally.failures - tally.left
    return Rate.from_counts(counts[certified.member], tally.runs[certified.member])


def calibrated(certified: Certified, excluded: np.ndarray, failed: np.ndarray) -> SafeSet:
    """The certified set, whose risks agree with its own runs and with these from outside it."""
    if (evidence := certified.evidence) is None:
        return certified.safe_set
    starts = np.concatenate([evidence.starts, excluded])
    return evidence.family.calibrated(certified.member, starts, np.r_[evidence.failed, failed])


def _strictest_fraction(safe_set: SafeSet, excluded: float) -> float:
    """The fraction of all starts that the set's riskiest certified distribution stands for."""
    if isinstance(safe_set, LearnedSet) and safe_set.edge_share:
        return max(safe_set.edge_share, excluded)
    if isinstance(safe_set, CoverSet) and len(safe_set.start_distributions()) > 1:
        return excluded + float(safe_set.critical_cells.mean()) or 1.0
    return 1.0


def _edge(safe_set: ScoredSet, members: np.ndarray) -> Sampler:
    if isinstance(safe_set, LearnedSet) and safe_set.edge_threshold is not None:
        return safe_set.sample_edge
    low = float(np.quantile(safe_set.scores(members[:50_000]), 1 - REPORTED_EDGE))
    if isinstance(safe_set, LearnedSet):
        return LearnedSet(safe_set.domain, safe_set.network, safe_set.threshold, low).sample_edge

    def accept(states: np.ndarray) -> np.ndarray:
        accepted = safe_set.contains(states)
        accepted[accepted] = safe_set.scores(states[accepted]) >= low
        return accepted

    return partial(safe_set.domain.sample_where, accept)


def _measure(
    sample: Sampler, watch: SafeSet | None, runs: int, counter: RunCounter
) -> Job[tuple[Rate, Rate]]:
    """The rates of failing and of leaving the set `watch`."""
    done = failed = left = 0
    while done < runs and counter.remaining:
        try:
            starts = sample(counter.rng, min(runs - done, MAX_REQUEST))
        except TooSmallToSample:
            break
        outcomes = yield from counter.run(starts, "measuring the set", goal=runs, watch=watch)
        done += len(outcomes)
        failed, left = failed + outcomes.failed.sum(), left + outcomes.left.sum()
    return Rate.from_counts(failed, done), Rate.from_counts(left, done)
