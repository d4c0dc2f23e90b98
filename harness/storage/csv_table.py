"""Reads a table of numbers as people save it. What could be read two ways is refused."""

from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from harness.base.errors import InputError
from harness.base.notes import Note, assumption
from harness.storage.csv_header import Layout, layout_of, rows_below_header
from harness.storage.csv_numbers import CellReader
from harness.storage.csv_rows import Row
from harness.storage.csv_totals import sums_up, without_totals
from harness.storage.text import TableText

_BLOCK = 2**14  # cells of text that are held as Python's strings, which take several times the room


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The wanted columns as numbers, the others as text, and what the reader should be told."""

    values: np.ndarray  # (n, wanted)
    others: list[tuple[str, np.ndarray]]  # (header, cells)
    lines: np.ndarray
    notes: list[Note]


def read_table(
    file: TableText, units: Mapping[str, str], decimal: str | None = None, *, gaps: bool = False
) -> CsvTable:
    """`units` has the wanted columns. They are matched by name, or by position with no header.

    With `gaps`, a missing value is NaN and an infinite one is read. Otherwise both are refused.
    """
    path, text, assumed = file
    totals: list[int] = []
    try:
        layout = layout_of(text, units)
        rows = without_totals(rows_below_header(text, layout, units), totals)
        table = _table(rows, layout, CellReader(decimal, layout.delimiter, gaps), list(units))
    except InputError as error:
        hint = f" (it was read as {assumed}; --encoding names another)" if assumed else ""
        raise InputError(f"{path}: {error}{hint}") from None
    notes, is_unlabelled = [], any(not cells[-1] for _, cells in table.others)
    if assumed:
        said = f"{path} is not UTF-8, and was read as {assumed}; --encoding names another."
        notes.append(assumption("code-page", said, encoding=assumed))
    kept = slice(None)
    if sums_up(table.values) and (len(units) > 1 or is_unlabelled):
        totals, kept = [*totals, int(table.lines[-1])], slice(-1)
    if totals:
        lines = ", ".join(map(str, totals))
        said = f"{path}: totals were skipped, in line{'s' * (len(totals) > 1)} {lines}."
        notes.append(assumption("totals", said, lines=totals))
    others = [(name, cells[kept]) for name, cells in table.others]
    return CsvTable(table.values[kept], others, table.lines[kept], notes)


def _table(rows: Iterator[Row], layout: Layout, numbers: CellReader, names: list[str]) -> CsvTable:
    """Row by row into arrays, so that a file takes a few times its size."""
    width, last_wanted = len(layout.header), max(layout.columns)
    others = sorted(set(range(width)) - set(layout.columns))
    values, lines, texts = array("d"), array("I"), []
    while block := list(islice(rows, _BLOCK // width + 1)):
        for line, cells in block:
            _check_width(line, cells, last_wanted, width, layout.delimiter)
            cells += [""] * (width - len(cells))
            for name, column in zip(names, layout.columns, strict=True):
                values.append(numbers.read(line, name, cells[column]))
            lines.append(line)
        text = [[cells[column] for column in others] for _, cells in block]
        texts.append(np.array(text, dtype=np.dtypes.StringDType()))
    if not lines:
        raise InputError("there are no states below the header")
    numbers.check_mark()
    named = zip((layout.header[column] for column in others), np.concatenate(texts).T, strict=True)
    return CsvTable(
        np.asarray(values).reshape(len(lines), -1),
        [(name, cells) for name, cells in named if name or (cells != "").any()],
        np.asarray(lines),
        [],
    )


def _check_width(line: int, cells: list[str], last_wanted: int, width: int, delimiter: str) -> None:
    is_long = any(cells[width:]) or (delimiter == "," and len(cells) > width + 1)
    if is_long or len(cells) <= last_wanted:
        hint = " (decimal commas need semicolons between values)" if is_long else ""
        raise InputError(f"line {line} has {len(cells)} values where {width} are expected{hint}")
