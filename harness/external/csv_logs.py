"""Logs from a CSV file with a row for each run, or for each step."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harness.base.display import listed
from harness.base.errors import InputError, suggest
from harness.base.notes import assumption
from harness.base.options import Options
from harness.external.logs import Logs
from harness.storage.csv_table import Column, CsvTable, find_columns, read_table
from harness.storage.text import read_table_text

_USUAL_NAMES = {
    "failed": ["failed", "failure", "fail", "crashed", "collision"],
    "run": ["run", "run_id", "run id", "episode", "episode_id", "trial", "id"],
    "step": ["step", "timestep", "t", "time"],
    "group": ["group"],
    "margin": ["margin"],
}
_YES = {"1", "true", "t", "yes", "y", "fail", "failed", "wahr", "vrai", "verdadero", "ja", "oui"}
_NO = {
    "0",
    "false",
    "f",
    "no",
    "n",
    "pass",
    "passed",
    "ok",
    "falsch",
    "faux",
    "falso",
    "nein",
    "non",
}


class CsvColumns(Options):
    """Which columns are which, where their names do not say."""

    states: list[str] | None = None
    run: str | None = None
    step: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_logs(path: Path, given: CsvColumns, **named: str | None) -> Logs:
    """`named` are the columns for `failed`, `group` and `margin`, or None for their usual names."""
    named |= {"run": given.run, "step": given.step}
    anchors = [named["failed"]] if named["failed"] else _USUAL_NAMES["failed"]
    file = read_table_text(path, given.encoding)
    columns = {each.name.casefold(): each for each in find_columns(file, anchors)}
    states = [_column(path, columns, name) for name in given.states or []]
    roles: dict[str, Column] = {}
    for role, usual in _USUAL_NAMES.items():
        found = [columns[name] for name in usual if name in columns and columns[name] not in states]
        if name := named[role]:
            roles[role] = _column(path, columns, name)
        elif found and (role != "step" or found[0].is_numeric):
            roles[role] = found[0]
    states = states or [
        each for each in columns.values() if each.is_numeric and each not in roles.values()
    ]
    if not states or "failed" not in roles or roles["failed"] in states:
        raise InputError(
            f"{path} needs columns of numbers for the state, beside the one for failure"
        )
    if "step" in roles and "run" not in roles:
        raise InputError(
            f"{path} has a column {roles['step'].name!r} but none that says which run a row is of; "
            "name that with --run, or list the state's columns with --states"
        )
    numeric = [*states, *(roles[role] for role in ("step", "margin") if role in roles)]
    table = read_table(file, {each.name: each.unit for each in numeric}, given.decimal)
    text = {
        role: _text(path, table, roles[role])
        for role in ("failed", "run", "group")
        if role in roles
    }
    starts, margins = (
        table.values[:, : len(states)],
        table.values[:, -1] if "margin" in roles else None,
    )
    failed, groups = _truths(path, table, text["failed"], roles["failed"].name), text.get("group")
    if "run" in roles:
        steps = table.values[:, len(states)] if "step" in roles else np.zeros(len(starts))
        runs = (
            text["run"]
            if groups is None
            else np.strings.add(np.strings.add(groups, "\t"), text["run"])
        )
        order, firsts = _by_run(path, table, runs, steps, starts)
        starts, failed = starts[order[firsts]], np.logical_or.reduceat(failed[order], firsts)
        groups = None if groups is None else groups[order[firsts]]
        margins = None if margins is None else np.minimum.reduceat(margins[order], firsts)
    names, units = [each.name for each in states], [each.unit for each in states]
    taken = f"The state is {listed(names)}; each must be known before a run begins (--states)."
    failure = f"what the column {roles['failed'].name!r} says"
    return Logs(
        starts,
        failed,
        groups,
        margins,
        names,
        units,
        failure,
        [assumption("state-columns", taken, columns=names)] * (not given.states) + table.notes,
    )


def _column(path: Path, columns: dict[str, Column], name: str) -> Column:
    if name.casefold() not in columns:
        raise InputError(f"{path} has no column {name!r}; {suggest(name, columns)}")
    return columns[name.casefold()]


def _text(path: Path, table: CsvTable, column: Column) -> np.ndarray:
    spellings = [
        column.name,
        *(f"{column.name}{gap}{a}{column.unit}{b}" for gap in ("", " ") for a, b in ("()", "[]")),
    ]
    found = [cells for name, cells in table.others if name in spellings]
    if len(found) != 1:
        raise InputError(f"{path} must have one column {column.name!r}, with one purpose")
    if "" in found[0]:
        raise InputError(f"{path}: line {table.lines[found[0].index('')]}: {column.name} is empty")
    return np.array(found[0])


def _truths(path: Path, table: CsvTable, cells: np.ndarray, name: str) -> np.ndarray:
    spellings, which = np.unique(cells, return_inverse=True)
    words: Sequence[str] = [_plain(each) for each in spellings.tolist()]
    if len(bad := np.flatnonzero(np.array([word not in _YES | _NO for word in words])[which])):
        raise InputError(
            f"{path}: line {table.lines[bad[0]]}: {name} is {str(cells[bad[0]])!r}, not true or "
            "false"
        )
    return np.array([word in _YES for word in words])[which]


def _plain(cell: str) -> str:
    whole, _, decimals = cell.removeprefix("'").casefold().replace(",", ".").partition(".")
    return cell if decimals.strip("0e+") else whole


def _by_run(
    path: Path, table: CsvTable, runs: np.ndarray, steps: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of run and step, and where in that each run begins."""
    order = np.lexsort([steps, numbers := np.unique(runs, return_inverse=True)[1]])
    same_run = np.diff(numbers[order]) == 0
    clashes = same_run & (np.diff(steps[order]) == 0) & np.diff(states[order], axis=0).any(axis=1)
    if clashes.any():
        first, second = sorted(table.lines[order[clashes.argmax() + n]] for n in (0, 1))
        raise InputError(
            f"{path}: lines {first} and {second} give two states for one step of one run; name "
            "the column that orders a run with --step, or that tells runs apart with --run"
        )
    return order, np.flatnonzero(np.r_[True, ~same_run])
