"""A certified set from runs that are already recorded."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harness.base.errors import InputError
from harness.base.notes import assumption
from harness.base.options import Count, Natural, Options, Probability, split_options
from harness.base.seeding import stream
from harness.certification.certificate import LOGGED
from harness.certification.certifier import Certified, Tally, certificate_of, last_to_pass
from harness.certification.follow_up import REPORTED_EDGE, TOO_COARSE, trade_off_of
from harness.certification.result import Result
from harness.external.csv_logs import CsvColumns, read_logs
from harness.external.log_learning import fit_to_logs
from harness.external.logs import Logs
from harness.external.minari_logs import open_dataset, read_episodes
from harness.methods.learning.examples import Table
from harness.methods.learning.families import choose_family
from harness.methods.method import runs_needed
from harness.runs.intervals import Rate
from harness.runs.request import Traces
from harness.runs.run_counter import Counterexamples
from harness.space.domain import Domain
from harness.space.family import Family
from harness.space.learned_set import LearnedSet
from harness.space.regions import Boxes
from harness.space.starts import Starts
from harness.systems.record import SystemRecord

_HELD_OUT, _ATTEMPTS_WORTH = (0.3, 0.7), 6  # the share of the groups, and the runs that it aims at
_SLACK = 1.3  # in the ε that too few runs are said to support, as a set holds only some of them
_LEAST_TO_LEARN = 10


class LogSettings(Options):
    epsilon: Probability
    beta: Probability
    seed: Natural
    horizon: Count | None = None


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
        **options: `horizon`, for the wording. For a CSV file, the columns `states`, `run` and
            `step`, and `decimal` and `encoding`.

    Returns:
        A result like that of `quantify`. With too few runs, its `reason` has the ε they support.

    Raises:
        InputError: The runs cannot be read, or one lacks its start or outcome.

    Example:
        >>> import numpy as np, harness
        >>> speeds = np.random.default_rng(0).normal(5, 2, (3000, 1))
        >>> result = harness.from_runs(speeds, speeds[:, 0] > 8, epsilon=0.01)
        >>> result.safe_set.contains([[5], [9]]).tolist()
        [True, False]
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, **options}
    settings, columns = split_options(given, LogSettings, CsvColumns)
    logs = _read(starts, failed, groups, margins, columns)
    logs = replace(logs, names=names or logs.names, units=units or logs.units)
    name = Path(starts).name if isinstance(starts, str | os.PathLike) else "recorded runs"
    return _certified_from(logs, settings, name)


def _read(source: Any, failed: Any, groups: Any, margins: Any, columns: CsvColumns) -> Logs:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.is_file() or path.suffix.lower() in (".csv", ".tsv", ".txt"):
            if not all(isinstance(each, str | None) for each in (failed, groups, margins)):
                raise InputError("with a CSV file, failed, groups and margins are names of columns")
            return read_logs(path, columns, failed=failed, group=groups, margin=margins)
        source = open_dataset(path)
    if not hasattr(source, "iterate_episodes"):
        return Logs.from_arrays(source, failed, groups, margins)
    return read_episodes(source, failed, groups, margins)


def _certified_from(given: Logs, settings: LogSettings, name: str) -> Result:
    logs, copies = given.distinct()
    rng, needed = stream(settings.seed, "from runs"), runs_needed(settings.epsilon, settings.beta)
    learning, testing, units = _split(logs, needed, rng)
    domain = _domain(logs, logs.starts[learning])
    system = SystemRecord(name, domain, settings.horizon or 0, {}, failure=logs.failure)
    learning_runs = Table(
        logs.starts[learning],
        np.zeros(len(learning)),
        logs.failed[learning],
        np.full(len(learning), np.nan) if logs.margins is None else logs.margins[learning],
    )
    passing = 1 - learning_runs.failed.mean()
    candidate, certified, reason = LearnedSet(domain, None, -np.inf), None, None
    too_few = _too_few(
        units, "groups" if logs.groups is not None else "distinct runs", passing, settings
    )
    if not passing:
        reason = "every run that was learned from failed"
    elif len(testing) * passing < needed:
        reason = too_few
    else:
        family = _family(domain, learning_runs, len(testing), needed, settings.epsilon, rng)
        tally = _tally(family, logs, testing, copies)
        tallies, candidate = dict.fromkeys(family.runs, tally), family.members[0]
        if (last := last_to_pass(tallies, settings.epsilon, settings.beta)) is not None:
            promise = {"epsilon": settings.epsilon, "beta": settings.beta, "rule": "single"}
            certificate = certificate_of(
                system, tallies, last, tester=LOGGED, event="failure", attempt=1, **promise
            )
            candidate = family.members[last]
            certified = Certified(
                replace(certificate, ended_early=None), candidate, family, last, tallies
            )
        elif (has_enough := tally.runs >= needed).any():
            first = int(has_enough.argmax())
            reason = (
                f"{tally.failures[first]:,} of the {tally.runs[first]:,} held-out runs in the "
                "smallest set failed"
            )
        else:
            reason = too_few
    starts, failed = logs.starts[testing], logs.failed[testing]
    held, notes = candidate.contains_starts(starts), list(logs.notes)
    measured: dict[str, Any] = {}
    if certified:
        measured = {
            "trade_off": trade_off_of(certified, float(held.mean()), starts[~held], failed[~held]),
            "too_coarse": bool(failed.mean() <= TOO_COARSE * settings.epsilon),
            "edge_rate": _edge_rate(candidate, starts[held], failed[held]),
        }
        notes.append(
            assumption(
                "independence",
                "It assumes that the runs are independent, or with groups that those are.",
            )
        )
    if repeated := len(given.failed) - len(logs.failed):
        notes.append(
            assumption(
                "repeats",
                f"{repeated:,} runs repeat another's start and outcome, and are no fresh evidence.",
            )
        )
    return Result(
        system=system,
        tester=LOGGED,
        method="from-runs",
        settings={"method": "from-runs", **dict(settings)},
        candidate=candidate,
        certificate=certified.certificate if certified else None,
        reason=reason,
        runs=len(logs.failed),
        excluded_share=float(1 - held.mean()) if len(held) else 1.0,
        counterexamples=Counterexamples(Traces.empty(), int(logs.failed.sum())),
        notes=[*notes],
        **measured,
    )


def _split(logs: Logs, needed: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
    """The runs to learn from, one run of each held-out group, and how many groups there are."""
    order = rng.permutation(len(logs.failed))
    groups = order if logs.groups is None else np.unique(logs.groups, return_inverse=True)[1][order]
    count = int(groups.max()) + 1
    held = int(count * np.clip(_ATTEMPTS_WORTH * needed / count, *_HELD_OUT))
    is_held = (rng.permutation(count) < held)[groups]
    one_each = np.unique(groups[is_held], return_index=True)[1]
    return order[~is_held], order[is_held][one_each], count


def _domain(logs: Logs, seen: np.ndarray) -> Domain:
    """The box of the runs that are learned from. Nothing beyond it is ever in the set."""
    box = Boxes(seen.min(axis=0), seen.max(axis=0))
    words = (
        "drawn as the logs' were" if logs.groups is None else "that of a random run of a new group"
    )
    domain = Domain.from_bounds(
        box.low[0], box.high[0], names=logs.names, units=logs.units, outside="free"
    )
    return replace(domain, starts=Starts("logs", words, box))


def _family(
    domain: Domain,
    runs: Table,
    held_out: int,
    needed: int,
    epsilon: float,
    rng: np.random.Generator,
) -> Family:
    if not runs.failed.any() or len(runs.failed) < _LEAST_TO_LEARN:
        return Family([LearnedSet(domain, None, 0.0)], np.ones(1), {domain.starts_in("the set"): 0})
    network, outlook = fit_to_logs(domain, runs, rng)
    within = max(int(held_out * outlook.share_at_rate(2 * epsilon)), needed)
    return choose_family(domain, network, outlook, epsilon, needed, within, 1.0)


def _tally(family: Family, logs: Logs, testing: np.ndarray, copies: np.ndarray) -> Tally:
    """A failure that was logged more often than most runs may really happen that often.

    So each further copy of it counts against every set that holds it.
    """
    extra = np.where(logs.failed, np.ceil(copies / np.median(copies)) - 1, 0).astype(int)
    rows = np.concatenate([testing, np.repeat(np.arange(len(extra)), extra)])
    rows = rows[family.members[0].domain.supports(logs.starts[rows])]
    within = np.ones((1, len(rows)), dtype=bool)
    if family.members[0].network is not None:
        within = family.within(next(iter(family.runs)), logs.starts[rows])
    tally = Tally.empty(len(family.members))
    tally.add(within, logs.failed[rows], np.zeros(len(rows), dtype=bool))
    return tally


def _too_few(count: int, what: str, passing: float, settings: LogSettings) -> str:
    usable = _HELD_OUT[1] * count * passing / _SLACK
    supported = -math.expm1(math.log(settings.beta) / max(usable, 1e-9))
    step = 10.0 ** (math.floor(math.log10(supported)) - 1)
    supported = max(math.ceil(supported / step) * step, 1.5 * settings.epsilon)
    advice = (
        f"they would support about ε = {supported:.2g}"
        if supported < 0.9
        else "they support no bound"
    )
    return f"{count:,} {what} are too few for ε = {settings.epsilon:g}; {advice}"


def _edge_rate(safe_set: LearnedSet, starts: np.ndarray, failed: np.ndarray) -> Rate | None:
    if safe_set.network is None:
        return None
    edge = np.argsort(safe_set.scores(starts))[-max(int(REPORTED_EDGE * len(starts)), 1) :]
    return Rate.from_counts(failed[edge].sum(), len(edge))
