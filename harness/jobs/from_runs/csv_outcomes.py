"""The outcome of each row of a log, from its columns of failures and of successes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness.jobs.from_runs.outcomes import (
    Role,
    failures_in,
    is_outcome,
    may_say_failed,
    meaning_of_name,
    says_failed,
)
from harness.storage.csv_files.header import Column, name_and_unit
from harness.storage.csv_files.table import CsvTable
from harness.utils.errors import InputError
from harness.utils.notes import Note, caveat

ROLES: tuple[Role, Role] = "failed", "succeeded"
_IN_WORDS = {"failed": "what the column {!r} says", "succeeded": "no success in the column {!r}"}


class RowOutcomes(NamedTuple):
    failed: np.ndarray  # all false if there is no column of failures
    succeeded: np.ndarray  # all true if there is no column of successes
    words: str
    notes: list[Note]


def may_have_failed(columns: Mapping[Role, Column], row: Mapping[str, str]) -> bool:
    return any(may_say_failed(row.get(each.header, ""), role) for role, each in columns.items())


def read_outcomes(
    path: Path,
    table: CsvTable,
    columns: Mapping[Role, Column],
    numbers: Mapping[str, np.ndarray],
    *,
    is_failure_named: bool,
    may_be_steps: bool,
) -> RowOutcomes:
    wrong, notes = dict.fromkeys(ROLES, np.zeros(len(table.lines), dtype=bool)), list[Note]()
    for role, column in columns.items():
        cells = np.array(table.filled_cells(path, column).tolist())
        try:
            wrong[role], said = failures_in(cells, table.lines, column.name, role)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        notes += said
    if not is_failure_named:
        used = [each.header for each in columns.values()]
        unused = [(name, cells) for name, cells in table.others if name not in used]
        # A step without success may belong to a run that succeeds later.
        passed = ~wrong["failed"] & (~wrong["succeeded"] | may_be_steps)
        notes += _other_outcomes(path, [*unused, *numbers.items()], passed, columns)
    words = " or ".join(_IN_WORDS[role].format(each.name) for role, each in columns.items())
    return RowOutcomes(wrong["failed"], ~wrong["succeeded"], words, notes)


def _other_outcomes(
    path: Path,
    others: list[tuple[str, np.ndarray]],
    passed: np.ndarray,
    columns: Mapping[Role, Column],
) -> Iterator[Note]:
    """Unless the user chose the column of failures, it must not hide what another one says."""
    for header, column in others:
        role, is_plain = meaning_of_name(name_and_unit(header)[0])
        if role is None or (role == "succeeded" and role in columns):
            continue
        cells = [str(cell) for cell in set(column[passed].tolist()) if cell != ""]
        if role == "failed" and is_plain and says_failed(cells):
            chosen = next(iter(columns.values())).header
            raise InputError(
                f"{path}: the columns {chosen!r} and {header!r} disagree on which rows failed; "
                "name the right column of failures with --failed"
            )
        if role == "failed":
            disagrees = says_failed(cells)
        else:
            disagrees = any(may_say_failed(cell, role) for cell in cells)
        if disagrees and all(map(is_outcome, cells)):
            yield caveat(
                f"unused-outcome {header}",
                f"The column {header!r} does not count toward failure, though by its name some "
                f"runs that passed went wrong. If it should count, name it with --{role}.",
                column=header,
            ).with_warning("a column that seems to record failures was not counted.")
