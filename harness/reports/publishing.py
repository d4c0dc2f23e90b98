"""Puts the files that people open beside a stored result."""

import os
from pathlib import Path
from typing import Any

from harness.jobs.study.loading import comparisons_in
from harness.jobs.study.plan import Plan
from harness.jobs.study.study import Study, run_plan
from harness.reports.tables import write_tables
from harness.storage.folder import Folder, make_folder, write_atomically
from harness.utils.arguments import checks_arguments, shown
from harness.utils.errors import InputError


def study(
    file: Folder | None = None,
    *,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Run a study file, which compares testers for several subjects, values of ε and seeds.

    A study file can name Python code, which is then run. Run only files that you trust.

    Args:
        file: The path of the TOML file. By default, the bundled study of the two robots.
        out: A folder for checkpoints, the result, its tables and its report. Calling again with it
            resumes the study.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: `overwrite`, `scheduler`, `retries`, `on_fault`, `time_limit` and `check`,
            as for `quantify`. They take the place of the file's `[faults]`.

    Returns:
        A `Consensus` for each subject, ε and seed, and how each later subject compares with the
        first.

    Raises:
        InputError: The file has a mistake, which the message names.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import pathlib, harness
        >>> text = 'system.env = "safegym:TwoRobotCBF-v0"\\nquantify.epsilon = 0.05'
        >>> _ = pathlib.Path("study.toml").write_text(text)
        >>> harness.study("study.toml").certified
        True
    """
    if not isinstance(file, str | os.PathLike | None):
        raise InputError(f"in study(file), file must be the path of a TOML file, not {shown(file)}")
    result = run_plan(Plan(file), out=out, workers=workers, progress=progress, **options)
    if out is not None:
        publish(result, Path(out))
    return result


@checks_arguments
def report(result: Any, file: Folder) -> None:
    """Write an HTML report: one file that works offline.

    Args:
        result: A `Result`, `Consensus`, `Study` or `Change`.
        file: The path to write. The report's replay commands assume that the result is saved in
            the same folder.

    Raises:
        InputError: The result has no safe set, as an estimate has none.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.report(harness.quantify(system, "cbf", epsilon=0.01), "report.html")
    """
    from harness.reports.page import render  # matplotlib is slow to import

    write_atomically(
        make_folder(Path(file).parent) / Path(file).name, render(result, Path(file).parent).encode()
    )


def publish(stored: Any, folder: Path) -> Path:
    """Write the report and tables of what is stored in `folder`. Returns the report's path."""
    report(stored, folder / "report.html")
    if comparisons := comparisons_in(stored):
        write_tables(stored if isinstance(stored, Study) else Study("", comparisons), folder)
    return folder / "report.html"
