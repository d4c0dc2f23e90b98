"""Puts the files that people open beside a stored result."""

from pathlib import Path
from typing import Any

from harness.reports.tables import write_tables
from harness.storage.folder import Folder, make_folder, write_atomically
from harness.studies.loading import comparisons_in
from harness.studies.plan import Plan
from harness.studies.study import Study, run_plan


def study(file: Folder | None = None, **options: Any) -> Study:
    """Run a study file, or the bundled one. This runs any code that the file names.

    With `out`, the study is checkpointed and saved there with its tables and report. The other
    `options` say how to run, as for `quantify`.
    """
    result = run_plan(Plan(file), **options)
    if options.get("out") is not None:
        publish(result, Path(options["out"]))
    return result


def report(result: Any, file: Folder) -> None:
    """Write the HTML report of a `Result`, `Consensus` or `Study`: one file that works offline."""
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
