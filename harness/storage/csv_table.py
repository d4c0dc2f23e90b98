"""Reads a table of numbers as people save it. What could be read two ways is refused."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from harness.base.errors import InputError, suggest
from harness.base.notes import Note, assumption
from harness.storage.text import TableText

Row = tuple[int, list[str]]  # line number, cells

_DELIMITERS = ",;\t| "
_ROWS_BEFORE_HEADER = 20
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_LIKE_A_NUMBER = re.compile(r"[(+-]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?[)%-]?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_A_UNIT = re.compile(r"[+-]?([\d.,][\d.,eE+\s-]*|nan|inf\w*)|#.*|n/?a|null|none", re.IGNORECASE)
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?"
    r"(totals?|totale|totaal|sums?|suma|somme|summe|gesamt(summe)?|Σ|итого|合[计計]):?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(average|mean|median|mittelwert|moyenne|std(ev)?|count):?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The wanted columns as numbers, the others as text, and what the reader should be told."""

    values: np.ndarray  # (n, wanted)
    others: list[tuple[str, list[str]]]  # (header, cells)
    lines: list[int]
    notes: list[Note]


class Column(NamedTuple):
    name: str
    unit: str
    is_numeric: bool


def read_table(file: TableText, units: Mapping[str, str], decimal: str | None = None) -> CsvTable:
    """`units` has the wanted columns. They are matched by name, or by position with no header."""
    path, text, assumed = file
    notes = []
    if assumed:
        said = f"{path} is not UTF-8, and was read as {assumed}; --encoding names another."
        notes.append(assumption("code-page", said, encoding=assumed))
    try:
        delimiter, header_line, columns, header = _layout(text, units)
        rows = [row for row in _rows(text, delimiter) if row[0] > header_line]
        if rows and header_line and _is_row_of_units(rows[0], columns, units):
            del rows[0]
        totals = _rows_of_totals(rows)
        notes += [
            assumption(f"totals: {line}", f"{path}: line {line} holds totals, and was skipped.")
            for line in sorted(totals)
        ]
        rows = [row for row in rows if row[0] not in totals]
        if not rows:
            raise InputError("there are no states below the header")
        _check_widths(rows, max(columns), len(header), delimiter)
        table = [(line, [_tidy(cells[column]) for column in columns]) for line, cells in rows]
        mark, names = decimal or _decimal_mark(table, delimiter), list(units)
        values = np.array([_numbers(row, mark, names) for row in table])
    except (InputError, csv.Error) as error:
        hint = f" (it was read as {assumed}; --encoding names another)" if assumed else ""
        raise InputError(f"{path}: {error}{hint}") from None
    others = [
        (name, [cells[column] if column < len(cells) else "" for _, cells in rows])
        for column, name in enumerate(header)
        if column not in columns
    ]
    others = [(name, cells) for name, cells in others if name or any(cells)]
    if _sums_up(values) and (len(columns) > 1 or any(not cells[-1] for _, cells in others)):
        said = f"{path}: line {rows.pop()[0]} is the sum of those above, and was skipped."
        notes.append(assumption("sum", said))
        values, others = values[:-1], [(name, cells[:-1]) for name, cells in others]
    return CsvTable(values, others, [line for line, _ in rows], notes)


def find_columns(file: TableText, anchors: Sequence[str]) -> list[Column]:
    """The columns of the header that names one of `anchors`."""
    (path, text, _), wanted = file, {name.casefold() for name in anchors}
    widest: list[str] = []
    for delimiter in _DELIMITERS:
        try:
            rows = [cells for _, cells in islice(_rows(text, delimiter, comments=True), 200)]
        except csv.Error as error:
            raise InputError(f"{path}: {error}") from None
        for index, header in enumerate(rows[:_ROWS_BEFORE_HEADER]):
            widest = max(widest, header, key=len)
            if len(header) > 1 and wanted & {_name_and_unit(cell)[0].casefold() for cell in header}:
                below = [cells + [""] * len(header) for cells in rows[index + 1 :]]
                return [
                    Column(*_name_and_unit(cell), _is_mostly_numbers([row[at] for row in below]))
                    for at, cell in enumerate(header)
                    if cell
                ]
    raise InputError(
        f"{path} has no column {anchors[0]!r}; {suggest(anchors[0], widest or ['none'])}"
    )


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and not match[2].isdigit() else (cell, "")


def _is_mostly_numbers(cells: list[str]) -> bool:
    """Loosely, so that a column with a few bad numbers is refused and not passed over."""
    numeric = [bool(_LIKE_A_NUMBER.fullmatch(_tidy(cell))) for cell in cells if cell]
    return 2 * sum(numeric) >= len(numeric) > 0


def _check_widths(rows: list[Row], last_wanted: int, width: int, delimiter: str) -> None:
    for line, cells in rows:
        is_long = any(cells[width:]) or (delimiter == "," and len(cells) > width + 1)
        if is_long or len(cells) <= last_wanted:
            hint = " (decimal commas need semicolons between values)" if is_long else ""
            raise InputError(
                f"line {line} has {len(cells)} values where {width} are expected{hint}"
            )


def _is_row_of_units(row: Row, columns: list[int], units: Mapping[str, str]) -> bool:
    line, cells = row
    given = [cells[column].strip("()[] ") if column < len(cells) else "" for column in columns]
    if not any(given) or any(_NOT_A_UNIT.fullmatch(_tidy(cell)) and cell != "1" for cell in given):
        return False
    if set(given) <= {"1", ""}:
        return False
    for (name, unit), cell in zip(units.items(), given, strict=True):
        if cell not in ("", "-") and not _is_same_unit(unit, cell):
            raise InputError(
                f"line {line} gives {name} in {cell}, not in the system's unit, {unit}"
            )
    return True


def _is_same_unit(own: str, given: str) -> bool:
    """Another unit is never converted. A system that names none accepts any."""
    plain = [re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", each)) for each in (own, given)]
    return not own or plain[0].casefold() == plain[1].casefold()


def _rows_of_totals(rows: list[Row]) -> set[int]:
    """The lines that a label calls a total, and the rows of statistics at the foot."""

    def label(cells: list[str]) -> str:
        return next(cell for cell in cells if cell)

    lines = {line for line, cells in rows if _TOTAL.fullmatch(label(cells))}
    for line, cells in reversed(rows):
        if not any(_TOTAL.fullmatch(cell) or _STATISTIC.fullmatch(cell) for cell in cells):
            break
        lines.add(line)
    return lines


def _sums_up(values: np.ndarray) -> bool:
    is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9)
    return bool(is_sum and (np.count_nonzero(values[:-1], axis=0) > 1).all() and values[-1].any())


def _rows(text: str, delimiter: str, *, comments: bool = False) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
        if not any(cells):
            continue
        if not cells[0].startswith("# ") and cells[0] != "#":
            yield reader.line_num, cells
        elif comments:  # NumPy's savetxt writes the header as one
            first = cells[0][1:].strip()
            yield reader.line_num, cells[1:] if delimiter == " " else [first, *cells[1:]]


def _layout(text: str, units: Mapping[str, str]) -> tuple[str, int, list[int], list[str]]:
    """The delimiter, the header's line (0 if none), where each wanted column is, and the header."""
    wanted = [name.casefold() for name in units]
    nearest: list[str] = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text, delimiter, comments=True), _ROWS_BEFORE_HEADER):
            names = [_column_name(cell, units) for cell in cells]
            if set(wanted) <= set(names):
                if twice := [name for name in wanted if names.count(name) > 1]:
                    raise InputError(f"line {line} has two columns named {twice[0]!r}")
                # A lone column has no delimiter, and its commas are decimal ones.
                return (
                    delimiter if len(cells) > 1 else ";",
                    line,
                    [names.index(n) for n in wanted],
                    cells,
                )
            nearest = max(nearest, names, key=lambda found: len(set(found) & set(wanted)))
    if nearest:
        missing = next(name for name in wanted if name not in nearest)
        others = [name for name in nearest if name not in wanted]
        hint = f"; {suggest(missing, others)}" if others else ""
        raise InputError(
            f"the header has no column {missing!r}{hint.replace('the choices are', 'it has')}"
        )

    for delimiter in ";\t| ,":  # the comma last, since it may be a decimal mark
        for _, cells in islice(_rows(text, delimiter), 1):
            if len(cells) == len(wanted) and all(_NUMBER.fullmatch(_tidy(cell)) for cell in cells):
                if len(wanted) == 1 and "," in text:
                    break
                return delimiter, 0, list(range(len(wanted))), wanted
    raise InputError(
        f"expected a header naming {', '.join(units)}, or only rows of {len(wanted)} numbers"
    )


def _column_name(cell: str, units: Mapping[str, str]) -> str:
    """The name in a header cell such as "Px" or "px (m)"."""
    units = {name.casefold(): unit for name, unit in units.items()}
    match = _WITH_UNIT.fullmatch(cell)
    if cell.casefold() in units or not match or (name := match[1].casefold()) not in units:
        return cell.casefold()
    if not _is_same_unit(units[name], match[2]):
        raise InputError(f"column {cell!r} is not in the system's unit, {units[name]}")
    return name


def _tidy(cell: str) -> str:
    return cell.replace("\u2212", "-").removeprefix("'")


def _decimal_mark(table: list[Row], delimiter: str) -> str:
    marked = {
        mark: [(line, cell) for line, cells in table for cell in cells if mark in cell]
        for mark in ".,"
    }
    if marked["."] and marked[","]:
        (line, point), (other, comma) = marked["."][0], marked[","][0]
        raise InputError(
            f"line {line} has {point!r} but line {other} has {comma!r}; use one decimal mark, "
            "and no thousands separators"
        )
    mark = "," if marked[","] else "."
    unusual = mark == "," or delimiter == ";"
    if (
        unusual
        and marked[mark]
        and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked[mark])
    ):
        line, cell = marked[mark][0]
        raise InputError(
            f"line {line}: {cell!r} could have a decimal mark or a thousands separator; "
            f"if {mark!r} is the decimal mark, say so with --decimal"
        )
    return mark


def _numbers(row: Row, mark: str, names: list[str]) -> list[float]:
    line, cells = row
    values = []
    for name, cell in zip(names, cells, strict=True):
        readable = _NUMBER.fullmatch(cell) and ("." if mark == "," else ",") not in cell
        if not readable or not math.isfinite(value := float(cell.replace(",", "."))):
            raise InputError(
                f"line {line}: {name} is {repr(cell) if cell else 'empty'}, not a number"
            )
        values.append(value)
    return values
