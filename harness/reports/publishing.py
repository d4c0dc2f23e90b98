"""Puts the files that people open beside a stored result."""

from pathlib import Path
from typing import Any

from harness.jobs.study.loading import comparisons_in
from harness.jobs.study.plan import Plan
from harness.jobs.study.study import Study, run_plan
from harness.reports.tables import write_tables
from harness.storage.folder import Folder, make_folder, write_atomically
from harness.utils.arguments import checks_arguments


@checks_arguments
def study(file: Folder | None = None, **options: Any) -> Study:
    """Run a study file. This runs any code that the file names.

    Args:
        file: Its path. By default, the bundled two-robot study.
        **options: How to run, as for `quantify`. With `out`, the study is checkpointed and saved
            there with its tables and report.

    Returns:
        A comparison for each subject, ε and seed.

    Raises:
        InputError: The file has a mistake, which is named.
        RunError: A run kept breaking.

    Example:
        >>> import pathlib, harness
        >>> text = 'system.env = "safegym:TwoRobotCBF-v0"\\nquantify.epsilon = 0.05'
        >>> _ = pathlib.Path("study.toml").write_text(text)
        >>> harness.study("study.toml").certified
        True
    """
    result = run_plan(Plan(file), **options)
    if options.get("out") is not None:
        publish(result, Path(options["out"]))
    return result


@checks_arguments
def report(result: Any, file: Folder) -> None:
    """Write an HTML report: one file that works offline.

    Args:
        result: A `Result`, `Consensus`, `Study` or `Change`.
        file: Where to. Its replay commands assume that the result is saved in the same folder.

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
