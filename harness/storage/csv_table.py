"""Reads a table of numbers as people save it. What could be read two ways is refused."""

import csv
import math
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from harness.base.errors import InputError, suggest
from harness.base.notes import Note, assumption
from harness.storage.text import TableText

Row = tuple[int, list[str]]  # line number, cells

_DELIMITERS = ",;\t| "
_ROWS_BEFORE_HEADER = 20
_BLOCK = 2**14  # cells of text that are held as Python's strings, which take several times the room
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_GAP = re.compile(r"|[+-]?nan|#?n/?a|null|none", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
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
    others: list[tuple[str, np.ndarray]]  # (header, cells)
    lines: np.ndarray
    notes: list[Note]


class Column(NamedTuple):
    name: str
    unit: str
    is_numeric: bool


class _Layout(NamedTuple):
    delimiter: str
    header_line: int  # 0 if there is none
    columns: list[int]  # where each wanted one is
    header: list[str]


def read_table(
    file: TableText, units: Mapping[str, str], decimal: str | None = None, *, gaps: bool = False
) -> CsvTable:
    """`units` has the wanted columns. They are matched by name, or by position with no header.

    With `gaps`, a missing value is NaN and an infinite one is read. Otherwise both are refused.
    """
    path, text, assumed = file
    totals: list[int] = []
    try:
        layout = _layout(text, units)
        rows = _without_totals(_rows_below_header(text, layout, units), totals)
        table = _table(rows, layout, _Numbers(decimal, layout.delimiter, gaps), list(units))
    except InputError as error:
        hint = f" (it was read as {assumed}; --encoding names another)" if assumed else ""
        raise InputError(f"{path}: {error}{hint}") from None
    notes, is_unlabelled = [], any(not cells[-1] for _, cells in table.others)
    if assumed:
        said = f"{path} is not UTF-8, and was read as {assumed}; --encoding names another."
        notes.append(assumption("code-page", said, encoding=assumed))
    kept = slice(None)
    if _sums_up(table.values) and (len(units) > 1 or is_unlabelled):
        totals, kept = [*totals, int(table.lines[-1])], slice(-1)
    if totals:
        lines = ", ".join(map(str, totals))
        said = f"{path}: totals were skipped, in line{'s' * (len(totals) > 1)} {lines}."
        notes.append(assumption("totals", said, lines=totals))
    others = [(name, cells[kept]) for name, cells in table.others]
    return CsvTable(table.values[kept], others, table.lines[kept], notes)


def _table(rows: Iterator[Row], layout: _Layout, numbers: "_Numbers", names: list[str]) -> CsvTable:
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


def find_columns(file: TableText, anchors: Sequence[str]) -> list[Column]:
    """The columns of the header that names one of `anchors`."""
    (path, text, _), wanted = file, {name.casefold() for name in anchors}
    widest: list[str] = []
    for delimiter in _DELIMITERS:
        try:
            rows = [cells for _, cells in islice(_rows(text, delimiter, comments=True), 200)]
        except InputError as error:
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


def _check_width(line: int, cells: list[str], last_wanted: int, width: int, delimiter: str) -> None:
    is_long = any(cells[width:]) or (delimiter == "," and len(cells) > width + 1)
    if is_long or len(cells) <= last_wanted:
        hint = " (decimal commas need semicolons between values)" if is_long else ""
        raise InputError(f"line {line} has {len(cells)} values where {width} are expected{hint}")


def _rows_below_header(text: str, layout: _Layout, units: Mapping[str, str]) -> Iterator[Row]:
    rows = _rows(text, layout.delimiter, numeric=layout.columns)
    # Files that were joined end to end repeat their header.
    rows = (row for row in rows if row[0] > layout.header_line and row[1] != layout.header)
    first = list(islice(rows, 1))
    if first and layout.header_line and _is_row_of_units(first[0], layout.columns, units):
        return rows
    return chain(first, rows)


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


def _without_totals(rows: Iterable[Row], skipped: list[int]) -> Iterator[Row]:
    """Without those that a label calls a total, and the rows of statistics at the foot."""
    maybe_foot: list[Row] = []
    for line, cells in rows:
        if _TOTAL.fullmatch(next(filter(None, cells))):
            skipped.append(line)
        elif any(map(_TOTAL.fullmatch, cells)) or any(map(_STATISTIC.fullmatch, cells)):
            maybe_foot.append((line, cells))
        else:
            yield from maybe_foot
            maybe_foot.clear()
            yield line, cells
    skipped += [line for line, _ in maybe_foot]


def _sums_up(values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        return False
    is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9)
    return bool(is_sum and (np.count_nonzero(values[:-1], axis=0) > 1).all() and values[-1].any())


def _rows(
    text: str, delimiter: str, *, comments: bool = False, numeric: Collection[int] = ()
) -> Iterator[Row]:
    """`numeric` columns tell a cell that has several lines from one that has swallowed rows."""
    lines: list[str] = []  # of the row that is being read

    def each_line() -> Iterator[str]:
        for match in _LINE.finditer(text):
            lines.append(match[0])
            yield match[0]

    reader = csv.reader(each_line(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(lines) > 1 and numeric and _hold_rows(lines, delimiter, numeric):
                raise csv.Error
            lines.clear()
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if not any(cells):
                continue
            if not cells[0].startswith("# ") and cells[0] != "#":
                yield reader.line_num, cells
            elif comments:  # NumPy's savetxt writes the header as one
                first = cells[0][1:].strip()
                yield reader.line_num, cells[1:] if delimiter == " " else [first, *cells[1:]]
    except csv.Error as error:
        if len(lines) == 1:
            raise InputError(f"line {reader.line_num}: {error}") from None
        raise InputError(
            f"line {reader.line_num - len(lines) + 1} opens a quotation mark that swallows the "
            "rows below it; close it or remove it"
        ) from None


def _hold_rows(lines: list[str], delimiter: str, numeric: Collection[int]) -> bool:
    """Whether lines that quotes make into one row would, read alone, give further rows."""

    def has_numbers(cells: list[str]) -> bool:
        found = [_tidy(cells[column].strip(' "\n')) for column in numeric if column < len(cells)]
        return len(found) == len(numeric) and any(map(_NUMBER.fullmatch, found))

    def is_row(line: str) -> bool:
        quoted = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return has_numbers(quoted) or has_numbers(line.split(delimiter))

    # One is the row itself, unless that is a comment or the header.
    whole = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    return sum(map(is_row, lines)) > has_numbers(whole)


def _layout(text: str, units: Mapping[str, str]) -> _Layout:
    wanted = {name.casefold(): unit for name, unit in units.items()}
    nearest: list[str] = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text, delimiter, comments=True), _ROWS_BEFORE_HEADER):
            names = [_column_name(cell, wanted) for cell in cells]
            if wanted.keys() <= (counts := Counter(names)).keys():
                if twice := [name for name in wanted if counts[name] > 1]:
                    raise InputError(f"line {line} has two columns named {twice[0]!r}")
                places = {name: place for place, name in enumerate(names)}
                # A lone column has no delimiter, and its commas are decimal ones.
                delimiter = delimiter if len(cells) > 1 else ";"
                return _Layout(delimiter, line, [places[name] for name in wanted], cells)
            nearest = max(nearest, names, key=lambda found: len(wanted.keys() & set(found)))
    if nearest:
        found = set(nearest)
        missing = next(name for name in wanted if name not in found)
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
                return _Layout(delimiter, 0, list(range(len(wanted))), list(wanted))
    raise InputError(
        f"expected a header naming {', '.join(units)}, or only rows of {len(wanted)} numbers"
    )


def _column_name(cell: str, units: Mapping[str, str]) -> str:
    """The name in a header cell such as "Px" or "px (m)". `units` has names in lower case."""
    match = _WITH_UNIT.fullmatch(cell)
    if cell.casefold() in units or not match or (name := match[1].casefold()) not in units:
        return cell.casefold()
    if not _is_same_unit(units[name], match[2]):
        raise InputError(f"column {cell!r} is not in the system's unit, {units[name]}")
    return name


def _tidy(cell: str) -> str:
    return cell.replace("\u2212", "-").removeprefix("'")


class _Numbers:
    """Reads cells with either decimal mark, and sees to it that a file has only one."""

    def __init__(self, decimal: str | None, delimiter: str, gaps: bool) -> None:
        self._decimal, self._delimiter, self._gaps = decimal, delimiter, gaps
        self._first: dict[str, tuple[int, str]] = {}  # line and cell, by mark
        self._may_be_thousands = True

    def read(self, line: int, name: str, cell: str) -> float:
        cell = _tidy(cell)
        mark = "," if "," in cell else "." if "." in cell else None
        is_number = _NUMBER.fullmatch(cell) and (not mark or self._decimal in (mark, None))
        if is_number and math.isfinite(value := float(cell.replace(",", "."))):
            if mark:
                self._first.setdefault(mark, (line, cell))
                if self._may_be_thousands and not _MAYBE_THOUSANDS.fullmatch(cell):
                    self._may_be_thousands = False
            return value
        if self._gaps and _GAP.fullmatch(cell):
            return math.nan
        if self._gaps and _INFINITE.fullmatch(cell):
            return float(cell)
        raise InputError(f"line {line}: {name} is {repr(cell) if cell else 'empty'}, not a number")

    def check_mark(self) -> None:
        if len(self._first) > 1:
            (line, point), (other, comma) = self._first["."], self._first[","]
            raise InputError(
                f"line {line} has {point!r} but line {other} has {comma!r}; use one decimal mark, "
                "and no thousands separators"
            )
        for mark, (line, cell) in self._first.items():
            is_unusual = mark == "," or self._delimiter == ";"
            if is_unusual and self._may_be_thousands and not self._decimal:
                raise InputError(
                    f"line {line}: {cell!r} could have a decimal mark or a thousands separator; "
                    f"if {mark!r} is the decimal mark, say so with --decimal"
                )
