"""A certified set from runs that are already recorded."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, Literal

from harness.domain.domain import Domain
from harness.domain.logged_support import LoggedSupport
from harness.domain.starts.logged import LoggedStarts
from harness.jobs.certification.result import Result
from harness.jobs.from_runs.csv_logs import CsvColumns
from harness.jobs.from_runs.evidence import Split
from harness.jobs.from_runs.log_decision import LogSettings, decide
from harness.jobs.from_runs.log_result import result_of
from harness.jobs.from_runs.log_sources import read_source
from harness.jobs.from_runs.logs import Logs
from harness.methods.rule_fitting.family import RuleLimits
from harness.simulation.record import SystemRecord
from harness.stats.zero_failures import runs_needed
from harness.utils.ignored import warn_of_ignored
from harness.utils.options import split_options


class _Method(RuleLimits):
    method: Literal["learned", "rules"] = "learned"


def from_runs(
    starts: Any,
    failed: Any = None,
    *,
    succeeded: Any = None,
    epsilon: float = 1e-3,
    beta: float = 0.1,
    seed: int = 0,
    groups: Any = None,
    margins: Any = None,
    names: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    independent: bool = False,
    horizon: int | None = None,
    method: Literal["learned", "rules"] | None = None,
    **options: Any,
) -> Result:
    """Learn a safe set from some of your recorded runs, and certify it on the rest.

    The certificate is about runs like those recorded, and assumes that they (or their groups) are
    independent. Nothing is simulated, so there are no workers or checkpoints. To keep the result,
    call its `save(folder)`.

    Args:
        starts: An (n, d) array with the start of each run; or the path of a CSV file; or a Minari
            dataset, its folder or its id.
        failed: An (n,) array that says whether each run failed. For a CSV file, the name of that
            column. For Minari, "terminated", a key of the infos, or a function of an episode.
        succeeded: In the same forms as `failed`, for logs that record successes. A run without
            success is a failure. Give either or both.
        epsilon: The failure probability to certify (ε). 0.001 allows one run in a thousand to fail.
        beta: The accepted chance that the certificate is wrong (β). 0.1 gives 90% confidence.
        seed: Decides which runs are used for learning. Choose it beforehand: trying seeds or values
            of `epsilon` until one passes makes the certificate worthless.
        groups: An (n,) array of labels, or a column's name, where runs may resemble each other
            because they come from the same drive or day.
        margins: An (n,) array, or a column's name, with how near each run came to failing. It only
            helps learning.
        names: The name of each dimension.
        units: The unit of each dimension.
        independent: Whether each row is a separate run even if it repeats or resembles another.
            With False, the bound must also hold when each distinct start is counted once.
        horizon: The number of steps that a run lasted, for the wording of the certificate.
        method: "learned" or "rules", as for `quantify`. By default it is "learned", unless
            `max_rules` or `terms` is given.
        **options: Those below.

    Other Parameters:
        max_rules: For "rules", the most inequalities; by default 8.
        terms: For "rules", the most variables in one inequality; by default 2.
        states: For a CSV file, the names of the columns that hold the state.
        run: For a CSV file with a row for each step, the column that says which run it is of.
        step: For such a file, the column that orders the steps of a run.
        decimal: The decimal mark of a CSV file.
        encoding: The text encoding of a CSV file.

    Returns:
        A result like that of `quantify`. If there are too few runs for `epsilon`, its `reason`
        says what they would support.

    Raises:
        InputError: The runs cannot be read, one lacks its start or outcome, or the rows look
            like steps and not whole runs.

    Example:
        >>> import numpy as np, harness
        >>> speeds = np.random.default_rng(0).normal(5, 2, (3000, 1))
        >>> result = harness.from_runs(speeds, speeds[:, 0] > 8, epsilon=0.01)
        >>> result.safe_set.contains([[5], [9]]).tolist()
        [True, False]
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, "independent": independent, **options}
    given |= {"horizon": horizon} | ({} if method is None else {"method": method})
    if options.keys() & RuleLimits.model_fields.keys():
        given.setdefault("method", "rules")
    settings, fitting, columns = split_options(given, LogSettings, _Method, CsvColumns)
    limits = fitting if fitting.method == "rules" else None
    unused = [] if limits else [key for key in RuleLimits.model_fields if key in options]
    why = "it is for method 'rules', and this job's method is 'learned'"
    ignored = warn_of_ignored({key: why for key in unused if options[key] is not None})
    logs = read_source(
        starts, failed, succeeded, groups, margins, columns, settings.horizon, settings.independent
    ).labelled(names, units)
    needed = runs_needed(settings.epsilon, settings.beta)
    split = Split.from_logs(logs, needed, settings.seed, independent=settings.independent)
    name = Path(starts).name if isinstance(starts, str | os.PathLike) else "recorded runs"
    system = SystemRecord(
        name, _domain(split.learning), settings.horizon or 0, {}, failure=logs.failure
    )
    described = {"method": "from-runs", **dict(settings)}
    described |= limits.model_dump(exclude={"method"}) if limits else {}
    result = result_of(system, logs, split, described, decide(system, split, settings, limits))
    return reduce(Result.noted, ignored, result)


def _domain(learning: Logs) -> Domain:
    """Nothing far from the runs that are learned from is ever in the set."""
    support = LoggedSupport.from_starts(learning.starts)
    is_grouped = learning.groups is not None
    words = "that of a random run of a new group" if is_grouped else "drawn as the logs' were"
    domain = Domain.from_bounds(
        support.low[0], support.high[0], names=learning.names, units=learning.units, outside="free"
    )
    return replace(domain, starts=LoggedStarts(words=words, support=support))
