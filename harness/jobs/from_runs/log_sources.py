"""Picks the reader for whatever `from_runs` was given."""

import os
from pathlib import Path
from typing import Any

from harness.jobs.from_runs.csv_logs import CsvColumns, read_logs
from harness.jobs.from_runs.logs import Logs
from harness.jobs.from_runs.minari_logs import open_dataset, read_episodes
from harness.jobs.from_runs.step_rows import refuse_steps
from harness.utils.errors import InputError


def read_source(
    source: Any,
    failed: Any,
    succeeded: Any,
    groups: Any,
    margins: Any,
    columns: CsvColumns,
    horizon: int | None,
    independent: bool,
) -> Logs:
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and (path.is_file() or path.suffix.lower() in (".csv", ".tsv", ".txt")):
        named = {"failed": failed, "succeeded": succeeded, "group": groups, "margin": margins}
        if not all(isinstance(each, str | None) for each in named.values()):
            raise InputError(
                "with a CSV file, failed, succeeded, groups and margins are names of columns"
            )
        return read_logs(path, columns, named, horizon, independent)
    if given := sorted(columns.model_dump(exclude_none=True)):
        raise InputError(f"{given[0]} is for a CSV file, and would do nothing here")
    if path or hasattr(source, "iterate_episodes"):
        return read_episodes(
            open_dataset(path) if path else source, failed, succeeded, groups, margins, horizon
        )
    logs = Logs.from_arrays(source, failed, groups, margins, succeeded)
    if not independent:
        refuse_steps(logs, {}, "Give each run's first state, and whether it failed at any step")
    return logs
