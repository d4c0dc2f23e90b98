"""The public `compare`: it checks the arguments, and launches the job in `comparison.py`."""

from collections.abc import Mapping
from typing import Any

from harness.execution.options import Execution
from harness.execution.simulator import Simulator
from harness.jobs.compare.change import Change
from harness.jobs.compare.comparison import Comparison
from harness.jobs.compare.fairness import refuse_other_tests
from harness.jobs.compare.pairs import NEW, OLD, VERSIONS
from harness.jobs.compare.settings import CompareSettings
from harness.jobs.launch import identify_all, launching, set_up_one
from harness.methods.run_count import announce_budget
from harness.simulation.system import System
from harness.storage.folder import Folder
from harness.utils.errors import InputError
from harness.utils.options import split_options


def compare(
    old: System,
    new: System,
    tester: Any = None,
    *,
    tolerance: float = 0.01,
    beta: float = 0.1,
    seed: int = 0,
    max_runs: int = 10_000,
    search_runs: int | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Change:
    """Find out whether a new version fails more often than an old one, and where.

    The two are run in pairs, from the same start and with the same seed. The job stops once the
    verdict is known and the search for regions that got worse has used its runs.

    Args:
        old: The system as it was.
        new: The system as it is now, such as `old.replace(subject=retrained)`.
        tester: What disturbs both, as for `quantify`. A tester that was trained against one
            version is unfair to that version.
        tolerance: The rise in the failure rate that still counts as "no-worse". 0.01 is one
            percentage point.
        beta: The accepted chance that the verdict or any reported region is wrong (β).
        seed: Choose it beforehand. Trying seeds until one passes makes the verdict worthless.
        max_runs: The budget, for both versions together. Calling again with a larger one and the
            same `out` continues from the runs already made.
        search_runs: The part of the budget for finding regions that got worse. By default it is
            80%, up to 8,000 runs. 0 gives the verdict alone.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Those below. Also `overwrite`, `scheduler`, `retries`, `on_fault`, `time_limit`
            and `check`, as for `quantify`.

    Other Parameters:
        share_noise: Whether the two runs of a pair get the same random noise; by default True.
            False lets a noisy system run in batches, but more pairs are then needed.

    Returns:
        The verdict, the difference in failure rate, and the regions that got worse.

    Raises:
        InputError: The systems differ in their starts or in what counts as failure, or a setting
            or the tester does not fit.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> lean = lambda observation: int(observation[2] + observation[3] > 0)
        >>> old = harness.GymSystem("CartPole-v1", subject=lean, starts="reset",
        ...                         terminated="failure", horizon=50)
        >>> new = old.replace(subject=lambda observation: int(observation[2] > 0))
        >>> harness.compare(old, new, search_runs=0).verdict
        'worse'
    """
    given = {"tolerance": tolerance, "beta": beta, "seed": seed, "max_runs": max_runs, **options}
    given |= {"search_runs": search_runs, "out": out, "workers": workers, "progress": progress}
    return compare_versions({OLD: old, NEW: new}, {OLD: OLD, NEW: NEW}, tester, given)


def compare_versions(
    systems: Mapping[str, System], labels: dict[str, str], tester: Any, given: Mapping[str, Any]
) -> Change:
    """As `compare`, for callers that have their own `labels` for the two versions."""
    settings, execution = split_options(given, CompareSettings, Execution)
    simulators: dict[str, Simulator] = {}
    for version in VERSIONS:
        simulators[version], name = set_up_one(systems[version], tester, execution)
    if settings.search_runs:
        systems[OLD].require_box("a search for the regions that got worse")
    elif not systems[OLD].domain.dimensions:
        settings = settings.model_copy(update={"search_runs": 0})
    if (settings.search_runs or 0) > settings.max_runs:
        raise InputError(
            f"search_runs is part of max_runs, so it can be at most {settings.max_runs:,}. Lower "
            "search_runs, or raise max_runs."
        )
    if systems[OLD].domain.starts_are_seeds and not settings.share_noise:
        raise InputError(
            "with starts='reset' a start is a seed, so a pair always shares its noise. Leave "
            "share_noise at True."
        )
    refuse_other_tests(systems[OLD], systems[NEW])
    announce_budget(settings.max_runs, execution)
    comparison = Comparison(simulators, labels, name, settings)

    def identity() -> dict[str, Any]:
        both = identify_all(simulators.values())
        return {"job": "compare", "labels": labels, **dict(settings), **both}

    job_name = f"compare {settings.seed}"
    with launching(simulators, identity, job_name, execution, can_go_on=True) as launched:
        change: Change = launched.run_together(comparison.job)
        return launched.finish(lambda: change)
