"""A certified set from runs that are already recorded."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from harness.base.display import percent
from harness.base.notes import Note, assumption, caveat
from harness.base.options import Count, Natural, Options, Probability, split_options
from harness.base.seeding import stream
from harness.certification.certificate import LOGGED, Certificate
from harness.certification.certifier import Decision, Evidence, certified_by
from harness.certification.fallback import as_fallback
from harness.certification.follow_up import REPORTED_EDGE, TOO_COARSE, calibrated, rate_in
from harness.certification.result import Result
from harness.certification.tally import Tally, testable
from harness.certification.trade_off import trade_off_of
from harness.external.csv_logs import CsvColumns
from harness.external.evidence import HELD_OUT, Split
from harness.external.log_learning import fit_to_logs
from harness.external.log_sources import read_source
from harness.external.logs import Logs
from harness.methods.learning.examples import Table
from harness.methods.learning.families import choose_family, whole_space
from harness.methods.learning.outlook import Outlook
from harness.methods.method import runs_needed
from harness.methods.rule_fitting.family import FittedRules, RuleFamily, RuleLimits, without_rules
from harness.runs.intervals import Rate
from harness.runs.request import Traces
from harness.runs.run_counter import Counterexamples
from harness.runs.samples import KeptRuns, Samples
from harness.space.domain import Domain
from harness.space.family import Family
from harness.space.learned_set import LearnedSet, ScoredSet
from harness.space.logged_support import LoggedSupport
from harness.space.safe_set import SafeSet
from harness.space.starts.logged import LoggedStarts
from harness.systems.record import SystemRecord

_SLACK = 1.3  # in the ε that too few runs are said to support, as a set holds only some of them
_LEAST_TO_LEARN = 10
_SHARE_STARTS = 100_000
_IF_SEPARATE = "if they are separate runs, say so with independent=True (--independent)"


class _Method(RuleLimits):
    method: Literal["learned", "rules"] = "learned"


class LogSettings(Options):
    epsilon: Probability
    beta: Probability
    seed: Natural
    horizon: Count | None = None
    independent: bool = False


def from_runs(
    starts: Any,
    failed: Any = None,
    *,
    epsilon: float = 1e-3,
    beta: float = 0.1,
    seed: int = 0,
    groups: Any = None,
    margins: Any = None,
    names: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    independent: bool = False,
    **options: Any,
) -> Result:
    """Learn a safe set from some of the recorded runs, and certify it on the rest.

    The certificate is about the logs' own distribution, and assumes independent runs or groups.
    Decide the seed beforehand: trying seeds or values of ε until one passes voids it.

    Args:
        starts: (n, d); or the path of a CSV file; or a Minari dataset, its folder or its id.
        failed: (n,) bool. For a CSV file, the column's name. For Minari, "terminated", a key of
            the infos, or a function of an episode.
        epsilon: The bound on the probability of failure.
        beta: One minus the confidence.
        seed: Of the split.
        groups: (n,) labels, or a column's name. Runs of one drive or day may be alike.
        margins: (n,) the least margin of each run, or a column's name. It only helps learning.
        names: Of the dimensions.
        units: Likewise.
        independent: Each row is a separate run, even if it repeats or resembles another. Without
            it, the bound must also hold with each distinct start counted once.
        **options: `horizon`, the steps that a run lasted. `method="rules"`, with `max_rules` and
            `terms`, as for `quantify`. For a CSV file, the columns `states`, `run` and `step`, and
            `decimal` and `encoding`.

    Returns:
        A result like that of `quantify`. With too few runs, its `reason` has the ε they support.

    Raises:
        InputError: The runs cannot be read, one lacks its start or outcome, or the rows look
            like steps.

    Example:
        >>> import numpy as np, harness
        >>> speeds = np.random.default_rng(0).normal(5, 2, (3000, 1))
        >>> result = harness.from_runs(speeds, speeds[:, 0] > 8, epsilon=0.01)
        >>> result.safe_set.contains([[5], [9]]).tolist()
        [True, False]
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, "independent": independent, **options}
    if options.keys() & RuleLimits.model_fields.keys():
        given.setdefault("method", "rules")
    settings, method, columns = split_options(given, LogSettings, _Method, CsvColumns)
    limits = method if method.method == "rules" else None
    logs = read_source(
        starts, failed, groups, margins, columns, settings.horizon, settings.independent
    ).labelled(names, units)
    needed = runs_needed(settings.epsilon, settings.beta)
    split = Split.from_logs(logs, needed, settings.seed, independent=settings.independent)
    name = Path(starts).name if isinstance(starts, str | os.PathLike) else "recorded runs"
    system = SystemRecord(
        name, _domain(split.learning), settings.horizon or 0, {}, failure=logs.failure
    )
    described = {"method": "from-runs", **dict(settings)}
    described |= limits.model_dump(exclude={"method"}) if limits else {}
    return _result(system, logs, split, described, _decide(system, split, settings, limits))


def _decide(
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
    promise = {"epsilon": epsilon, "beta": beta, "rule": "single", "attempt": 1}
    blank = Certificate.about(system, tester=LOGGED, event="failure", starts=[], runs=0, **promise)
    evidence = Evidence(family, tallies, runs.starts, runs.failed)
    certified = certified_by(evidence, blank, beta, as_logged=as_logged)
    if certified:
        certified = replace(certified, certificate=replace(certified.certificate, ended_early=None))
    if certified and certified.certificate.epsilon == epsilon:
        return Decision(certified)
    reason = _refuted(tallies | {"as logged": as_logged}, settings) or _too_few(split, settings)
    return Decision(certified, reason)


def _domain(learning: Logs) -> Domain:
    """Nothing far from the runs that are learned from is ever in the set."""
    support = LoggedSupport.from_starts(learning.starts)
    is_grouped = learning.groups is not None
    words = "that of a random run of a new group" if is_grouped else "drawn as the logs' were"
    domain = Domain.from_bounds(
        support.low[0], support.high[0], names=learning.names, units=learning.units, outside="free"
    )
    return replace(domain, starts=LoggedStarts(words=words, support=support))


def _family(
    domain: Domain, split: Split, epsilon: float, settings: LogSettings, limits: RuleLimits | None
) -> Family:
    logs, needed = split.learning, runs_needed(epsilon, settings.beta)
    if not logs.failed.any() or len(logs) < _LEAST_TO_LEARN:
        return (without_rules if limits else whole_space)(domain, len(split.evidence))
    runs = Table(logs.starts, np.zeros(len(logs)), logs.failed, logs.finite_margins())
    network, outlook = learned = fit_to_logs(
        domain, runs, rng := stream(settings.seed, "from runs")
    )

    def within(outlook: Outlook) -> int:
        return max(int(len(split.evidence) * outlook.share_at_rate(2 * epsilon)), needed)

    if limits is None:
        return choose_family(domain, network, outlook, epsilon, needed, within(outlook), 1.0)
    fitted = FittedRules(domain, learned, logs.starts, epsilon, limits, rng)
    return fitted.family(needed, within(fitted.outlook), 1.0)


def _tally(family: Family, held_out: Logs) -> Tally:
    runs = held_out.take(family.members[0].domain.supports(held_out.starts))
    within = family.within(next(iter(family.runs)), runs.starts)
    tally = Tally.empty(len(family.members))
    tally.add(within, runs.failed, np.zeros(len(runs), dtype=bool))
    return tally


def _refuted(tallies: dict[str, Tally], settings: LogSettings) -> str | None:
    """The failures that stopped the smallest set, if any set had runs enough to be tested."""
    if (first := next(iter(testable(tallies, settings.epsilon, settings.beta)), None)) is None:
        return None
    once, logged = (f"{t.failures[first]:,} of the {t.runs[first]:,}" for t in tallies.values())
    reason = f"{logged} held-out runs in the smallest set failed"
    if once == logged:
        return reason
    return f"{reason}, and {once} distinct starts. Runs repeat a start; {_IF_SEPARATE}"


def _supported(split: Split, settings: LogSettings) -> float:
    """About the least ε that so many runs can certify."""
    usable = HELD_OUT[1] * split.units * (1 - split.learning.failed.mean()) / _SLACK
    supported = -math.expm1(math.log(settings.beta) / max(usable, 1e-9))
    step = 10.0 ** (math.floor(math.log10(supported)) - 1)
    return max(math.ceil(supported / step) * step, 1.5 * settings.epsilon)


def _too_few(split: Split, settings: LogSettings) -> str:
    supported = _supported(split, settings)
    advice = f"would support about ε = {supported:.2g}" if supported < 0.9 else "support no bound"
    what = "runs" if split.learning.groups is None else "groups"
    what += f" with distinct starts ({split.repeats:,} runs repeat one; {_IF_SEPARATE})" * bool(
        split.repeats
    )
    return f"{split.units:,} {what} are too few for ε = {settings.epsilon:g}; they {advice}"


def _result(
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
        kept.add(each.starts, each.failed, are_fair=True)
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
            f"both as they were logged and with each start counted once; {_IF_SEPARATE}.",
            runs=split.repeats,
        )


def _caveats(logs: Logs, safe_set: SafeSet, epsilon: float) -> Iterator[Note]:
    if not logs.failed.any():
        yield caveat(
            "failure-never-seen", "No logged run failed, so check that failure would be recorded."
        )
    if logs.groups is not None:
        failed = logs.failed[safe_set.contains_starts(logs.starts)]
        if (rate := float(failed.mean())) > epsilon:
            yield caveat(
                "group-sizes",
                f"Of all the logged runs in the set, {percent(rate)} failed, which is above ε. The "
                "bound weighs each group alike, whatever its size, and is not for a random run.",
                rate=rate,
            )


def _edge_rate(safe_set: SafeSet, held_out: Logs) -> Rate | None:
    if not isinstance(safe_set, ScoredSet) or safe_set.network is None:
        return None
    runs = held_out.take(safe_set.contains_starts(held_out.starts))
    edge = np.argsort(safe_set.scores(runs.starts))[-max(int(REPORTED_EDGE * len(runs)), 1) :]
    return Rate.from_counts(runs.failed[edge].sum(), len(edge))
