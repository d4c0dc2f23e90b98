"""Reads a table of numbers as people save it. What could be read two ways is refused."""

from array import array
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from harness.storage.csv_files.header import Column, Layout, layout_of, rows_below_header
from harness.storage.csv_files.numbers import CellReader
from harness.storage.csv_files.rows import Row
from harness.storage.csv_files.skipping import DoubtfulRows, sums_up
from harness.storage.text import TableText
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption

_BLOCK = 2**14  # cells of text that are held as Python's strings, which take several times the room


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The wanted columns as numbers, the others as text, and what the reader should be told."""

    values: np.ndarray  # (n, wanted)
    others: list[tuple[str, np.ndarray]]  # (header, cells)
    lines: np.ndarray
    notes: list[Note]

    def cells(self, path: Path, column: Column) -> np.ndarray:
        """The text of one of the other columns."""
        found = [cells for header, cells in self.others if header == column.header]
        if len(found) != 1:
            raise InputError(f"{path} must have one column {column.name!r}, with one purpose")
        return found[0]

    def filled_cells(self, path: Path, column: Column) -> np.ndarray:
        if (is_empty := (cells := self.cells(path, column)) == "").any():
            raise InputError(
                f"{path}: line {self.lines[is_empty.argmax()]}: {column.name} is empty"
            )
        return cells


def read_table(
    file: TableText,
    units: Mapping[str, str],
    decimal: str | None = None,
    *,
    gaps: bool = False,
    must_keep: Callable[[dict[str, str]], bool] = lambda row: False,
) -> CsvTable:
    """`units` has the wanted columns. They are matched by name, or by position with no header.

    With `gaps`, a missing value is NaN and an infinite one is read. Otherwise both are refused.
    `must_keep` is given a row by its headers, and forbids skipping it on a guess.
    """
    path, text, assumed = file
    try:
        layout = layout_of(text, units)
        doubtful = DoubtfulRows(
            layout, lambda cells: must_keep(dict(zip(layout.header, cells, strict=False)))
        )
        rows = doubtful.taken_from(rows_below_header(text, layout, units, doubtful.must_keep))
        read = partial(_read, layout, numbers := CellReader(decimal, layout.delimiter, gaps), units)
        values, lines, texts = plain = read(rows)
        if more := doubtful.decide(values, lines):
            values, lines, texts = map(np.concatenate, zip(plain, read(iter(more)), strict=True))
            values, lines, texts = (each[lines.argsort()] for each in (values, lines, texts))
        if not len(lines):
            raise InputError("there are no states below the header")
        numbers.check_mark()
    except InputError as error:
        hint = f" (it was read as {assumed}; --encoding names another)" if assumed else ""
        raise InputError(f"{path}: {error}{hint}") from None
    named = zip((layout.header[column] for column in _others(layout)), texts.T, strict=True)
    others = [(name, cells) for name, cells in named if name or (cells != "").any()]
    notes, kept = [], slice(None)
    if assumed:
        said = f"{path} is not UTF-8, and was read as {assumed}; --encoding names another."
        notes.append(assumption("code-page", said, encoding=assumed))
    if sums_up(values) and (len(units) > 1 or any(not cells[-1] for _, cells in others)):
        doubtful.totals.append(int(lines[-1]))
        kept = slice(-1)
    others = [(name, cells[kept]) for name, cells in others]
    return CsvTable(values[kept], others, lines[kept], [*notes, *doubtful.notes(path)])


def _others(layout: Layout) -> list[int]:
    return sorted(set(range(len(layout.header))) - set(layout.columns))


def _read(
    layout: Layout, numbers: CellReader, names: Collection[str], rows: Iterator[Row]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, lines and other cells. Row by row, so that a file takes a few times its size."""
    width, last_wanted, others = len(layout.header), max(layout.columns), _others(layout)
    values, lines = array("d"), array("I")
    texts: list[np.ndarray] = [np.empty((0, len(others)), dtype=np.dtypes.StringDType())]
    while block := list(islice(rows, _BLOCK // width + 1)):
        for line, cells in block:
            _check_width(line, cells, last_wanted, width, layout.delimiter)
            cells += [""] * (width - len(cells))
            for name, column in zip(names, layout.columns, strict=True):
                values.append(numbers.read(line, name, cells[column]))
            lines.append(line)
        text = [[cells[column] for column in others] for _, cells in block]
        texts.append(np.array(text, dtype=np.dtypes.StringDType()))
    return np.asarray(values).reshape(-1, len(names)), np.asarray(lines), np.concatenate(texts)


def _check_width(line: int, cells: list[str], last_wanted: int, width: int, delimiter: str) -> None:
    is_long = any(cells[width:]) or (delimiter == "," and len(cells) > width + 1)
    if is_long or len(cells) <= last_wanted:
        hint = " (decimal commas need semicolons between values)" if is_long else ""
        raise InputError(f"line {line} has {len(cells)} values where {width} are expected{hint}")
