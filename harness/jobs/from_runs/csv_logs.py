"""Logs from a CSV file with a row for each run, or for each step."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from harness.jobs.from_runs.csv_outcomes import ROLES, may_have_failed, read_outcomes
from harness.jobs.from_runs.logs import Logs
from harness.jobs.from_runs.outcomes import (
    goal_in_steps,
    may_not_be_state,
    meaning_of_name,
    missed_goal,
)
from harness.jobs.from_runs.step_rows import refuse_steps
from harness.storage.csv_files.header import Column, find_columns
from harness.storage.csv_files.table import CsvTable, read_table
from harness.storage.text import read_table_text
from harness.utils.display import listed
from harness.utils.errors import InputError, suggest
from harness.utils.notes import Note, assumption, caveat
from harness.utils.options import Options

_USUAL_NAMES = {
    "failed": ["failed", "failure", "fail", "crashed", "collision"],
    "run": ["run", "run_id", "run id", "episode", "episode_id", "trial", "id"],
    "step": ["step", "timestep", "t", "time"],
    "group": ["group"],
    "margin": ["margin"],
}
_NAME_THE_OUTCOME = " (name a column of failures with --failed, or of successes with --succeeded)"
_INDEX = "Unnamed: "  # what pandas calls an index that it has read back as a column


class CsvColumns(Options):
    """Which columns are which, where their names do not say."""

    states: list[str] | None = None
    run: str | None = None
    step: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_logs(
    path: Path,
    given: CsvColumns,
    named: Mapping[str, str | None],
    horizon: int | None,
    independent: bool,
) -> Logs:
    """`named` has the columns for `failed`, `succeeded`, `group` and `margin`, where given."""
    named = {**named, "run": given.run, "step": given.step}
    file = read_table_text(path, given.encoding)
    anchors = [name for role in ROLES if (name := named.get(role))]
    columns = find_columns(
        file, anchors or _USUAL_NAMES["failed"], _NAME_THE_OUTCOME * (not anchors)
    )
    states, roles = _purposes(path, columns, given.states or [], named)
    if "step" in roles and "run" not in roles and (given.step or not given.states):
        raise InputError(
            f"{path} has a column {roles['step'].name!r} but none that says which run a row is of; "
            "name that with --run, or if each row is a run, list the state's columns with --states"
        )

    numeric = {role: roles[role] for role in ("step", "margin") if role in roles}
    numeric = {role: each for role, each in numeric.items() if each.is_numeric or role == "margin"}
    wanted = {each.name: each.unit for each in [*states, *numeric.values()]}
    outcomes = {role: roles[role] for role in ROLES if role in roles}
    must_keep = partial(may_have_failed, outcomes)
    table = read_table(file, wanted, given.decimal, gaps=True, must_keep=must_keep)
    numbers = dict(zip(wanted, table.values.T, strict=True))
    said = read_outcomes(
        path,
        table,
        outcomes,
        numbers,
        is_failure_named=bool(named["failed"]),
        may_be_steps="run" in roles,
    )
    rows = Logs(
        table.values[:, : len(states)] + 0.0,
        said.failed | ~said.succeeded,
        _text(path, table, roles["group"]) if "group" in roles else None,
        numbers[roles["margin"].name] if "margin" in roles else None,
        [each.name for each in states],
        [each.unit for each in states],
        said.words,
    )
    steps = _steps(path, table, roles, numbers, is_named=bool(given.step))
    logs, lines, notes = rows, table.lines, [*said.notes]
    if "run" in roles:
        order, begins = _by_run(path, table, rows, _text(path, table, roles["run"]), steps)
        logs = replace(rows, failed=said.failed).take(order).merged(begins, begins)
        lines = lines[order[begins]]
        elapsed = _elapsed(None if steps is None else steps[order], begins, len(rows))
        missed = missed_goal(said.succeeded[order], elapsed, begins, horizon)
        logs = replace(logs, failed=logs.failed | missed)
        if len(logs) < len(rows) and "succeeded" in roles:  # such a run may end early
            notes.append(goal_in_steps(roles["succeeded"].name, horizon))
        elif len(logs) < len(rows) and horizon:
            lengths = np.maximum.reduceat(elapsed, begins) + 1
            notes += _cut_short(path, lengths[~logs.failed], horizon)
    _require_starts(path, logs, lines)
    if len(logs) == len(rows) and not given.run and not independent:
        _refuse_steps(path, rows, table, roles, steps)
        notes.append(assumption("row-is-run", "Each row is taken to be a whole run (--run)."))
    guessed = {role: roles[role] for role in named if role in roles and not named[role]}
    if steps is None or "run" not in roles:
        guessed.pop("step", None)
    chosen = _chosen_columns(None if given.states else states, guessed)
    return replace(logs, notes=[*chosen, *notes, *table.notes])


def _purposes(
    path: Path, columns: list[Column], given: list[str], named: Mapping[str, str | None]
) -> tuple[list[Column], dict[str, Column]]:
    """The columns of the state, and the column for each role, such as "failed" or "step"."""
    states = [_column(path, columns, name) for name in given]
    roles = {role: _column(path, columns, name) for role, name in named.items() if name}
    for role, usual in _USUAL_NAMES.items():
        taken = {*states, *roles.values()}
        free = [each for each in columns if each not in taken]
        found = [each for name in usual for each in free if each.name.casefold() == name]
        if role == "step":  # text may be timestamps, which only order the rows of a run
            found = sorted(found, key=lambda each: not each.is_numeric)
            found = [each for each in found if each.is_numeric or "run" in roles]
        if found:
            roles.setdefault(role, found[0])
    states = states or [
        each
        for each in columns
        if each.is_numeric and each not in roles.values() and not each.name.startswith(_INDEX)
        if not meaning_of_name(each.name)[1]  # an outcome is not known before the run begins
    ]
    outcomes = {roles[role] for role in ROLES if role in roles}
    if not states or not outcomes or outcomes & {*states}:
        raise InputError(
            f"{path} needs columns of numbers for the state, beside the one for failure"
        )
    if len({each.name.casefold() for each in states}) < len(states):
        raise InputError(f"{path}: two of the state's columns have the same name")
    return states, roles


def _chosen_columns(states: list[Column] | None, guessed: dict[str, Column]) -> Iterator[Note]:
    if states:
        names = [each.name for each in states]
        said = f"The state is {listed(names)}; each must be known before a run begins (--states)."
        yield assumption("state-columns", said, columns=names)
        if doubted := list(filter(may_not_be_state, names)):
            said = (
                f"The state was guessed, and includes {listed(list(map(repr, doubted)))}, which by "
                "name may be an outcome or an identifier of a run. A set that depends on such a "
                "column cannot tell you beforehand which starts are safe. Name the state's columns "
                "with states=[...] (--states)."
            )
            yield caveat("state-names", said, columns=doubted).with_warning(f"t{said[1:]}")
    if guessed:
        columns = {role: each.name for role, each in guessed.items()}
        flags = listed([f"--{role} {name!r}" for role, name in columns.items()])
        yield assumption("columns", f"Columns were chosen by their names: {flags}.", **columns)


def _refuse_steps(
    path: Path, rows: Logs, table: CsvTable, roles: dict[str, Column], steps: np.ndarray | None
) -> None:
    advice = "Name the columns of the run and the step with --run and --step"
    if steps is not None and "run" not in roles and len(np.unique(steps)) <= len(steps) / 2:
        raise InputError(
            f"{path}: the values of {roles['step'].name!r} recur, as the steps of runs do. "
            f"{advice}. If each row is a separate run, say so with independent=True (--independent)"
        )
    outcomes = [roles[role].header for role in ROLES if role in roles]
    refuse_steps(
        rows, {name: cells for name, cells in table.others if name not in outcomes}, advice
    )


def _require_starts(path: Path, logs: Logs, lines: np.ndarray) -> None:
    """Only a run's first state is used, so later rows may have gaps."""
    for row, dim in np.argwhere(~np.isfinite(logs.starts))[:1]:
        name = (logs.names or [])[dim]
        raise InputError(
            f"{path}: line {lines[row]}: {name} is missing or infinite in a run's start"
        )


def _column(path: Path, columns: list[Column], name: str) -> Column:
    """The column with this header, or else with this name before its unit."""
    found = [each for each in columns if each.header.casefold() == name.casefold()]
    found = found or [each for each in columns if each.name.casefold() == name.casefold()]
    if not found:
        names = [each.name.casefold() for each in columns]
        raise InputError(f"{path} has no column {name!r}; {suggest(name, names)}")
    if len(found) > 1:
        headers = listed([repr(each.header) for each in found])
        raise InputError(f"{path} has the columns {headers}, so {name!r} could be either")
    return found[0]


def _text(path: Path, table: CsvTable, column: Column) -> np.ndarray:
    return np.array(table.filled_cells(path, column).tolist())


def _steps(
    path: Path,
    table: CsvTable,
    roles: dict[str, Column],
    numbers: dict[str, np.ndarray],
    *,
    is_named: bool,
) -> np.ndarray | None:
    """What orders a run's rows: numbers, or timestamps as seconds."""
    if (column := roles.get("step")) is None:
        return None
    if (steps := numbers.get(column.name)) is None:
        steps = np.array([_seconds(cell) for cell in table.cells(path, column).tolist()])
        if np.isnan(steps).any() and not is_named:
            return None
    if "run" in roles and not (is_finite := np.isfinite(steps)).all():
        raise InputError(
            f"{path}: line {table.lines[is_finite.argmin()]}: {column.name} is not a number, nor a "
            "time such as 2024-01-31 12:00:00"
        )
    return steps


def _seconds(cell: str) -> float:
    """The seconds in an ISO timestamp, a time of day, or a duration as pandas writes it."""
    cell = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", cell)  # with dots, the day is first
    days, _, clock = cell.rpartition(" days ")
    for text in (cell.replace("/", "-"), f"1970-01-01 {clock}"):
        with suppress(ValueError):
            time = datetime.fromisoformat(text)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp() + 86_400 * int(days or 0)
    return np.nan


def _by_run(
    path: Path, table: CsvTable, rows: Logs, runs: np.ndarray, steps: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of run and step, and where in that each run begins."""
    if rows.groups is not None:
        runs = np.strings.add(np.strings.add(rows.groups, "\t"), runs)
    steps = np.zeros(len(rows)) if steps is None else steps
    order = np.lexsort([steps, numbers := np.unique(runs, return_inverse=True)[1]])
    same_run, states = np.diff(numbers[order]) == 0, rows.starts[order]
    differ = ((states[1:] < states[:-1]) | (states[1:] > states[:-1])).any(
        axis=1
    )  # NaN is no difference
    if (clashes := same_run & (np.diff(steps[order]) == 0) & differ).any():
        first, second = sorted(table.lines[order[clashes.argmax() + n]] for n in (0, 1))
        raise InputError(
            f"{path}: lines {first} and {second} give two states for one step of one run; name "
            "the column that orders a run with --step, or that tells runs apart with --run"
        )
    return order, np.flatnonzero(np.r_[True, ~same_run])


def _elapsed(steps: np.ndarray | None, begins: np.ndarray, rows: int) -> np.ndarray:
    """How many steps into its run each row is, at most, by its position or its step number."""
    firsts = np.repeat(begins, np.diff(begins, append=rows))
    counts = np.arange(rows) - firsts
    return counts if steps is None else np.maximum(counts, steps - steps[firsts])


def _cut_short(path: Path, lengths: np.ndarray, horizon: int) -> Iterator[Note]:
    """Check for passing runs, of these `lengths`, that ended early for a reason not in the log."""
    if not (short := int((lengths < horizon).sum())):
        return
    if short == len(lengths):
        raise InputError(
            f"{path}: no run that passed lasts {horizon:,} steps, the longest "
            f"{lengths.max():,.0f}; give a shorter horizon, or none"
        )
    said = f"{short:,} runs end before {horizon:,} steps, and are taken to have ended safely."
    yield assumption("cut-short", said, runs=short)
