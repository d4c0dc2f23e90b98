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
from harness.methods.method import runs_needed
from harness.methods.rule_fitting.family import RuleLimits
from harness.simulation.record import SystemRecord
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
    **options: Any,
) -> Result:
    """Learn a safe set from some of the recorded runs, and certify it on the rest.

    The certificate is about the logs' own distribution, and assumes independent runs or groups.
    Decide the seed beforehand: trying seeds or values of ε until one passes voids it.

    Args:
        starts: (n, d); or the path of a CSV file; or a Minari dataset, its folder or its id.
        failed: (n,) bool. For a CSV file, the column's name. For Minari, "terminated", a key of
            the infos, or a function of an episode.
        succeeded: In the same forms as `failed`, for logs that record successes. A run without
            success is a failure. Give either or both.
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
