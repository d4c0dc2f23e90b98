"""Where the header is, and what it says of delimiter, names and units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from harness.base.errors import InputError, suggest
from harness.storage.csv_numbers import LIKE_A_NUMBER, NUMBER, tidy
from harness.storage.csv_rows import Row, rows_of
from harness.storage.text import TableText

_DELIMITERS = ",;\t| "
_ROWS_BEFORE_HEADER = 20
_NOT_A_UNIT = re.compile(r"[+-]?([\d.,][\d.,eE+\s-]*|nan|inf\w*)|#.*|n/?a|null|none", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


class Column(NamedTuple):
    name: str
    unit: str
    is_numeric: bool


class Layout(NamedTuple):
    delimiter: str
    header_line: int  # 0 if there is none
    columns: list[int]  # where each wanted one is
    header: list[str]


def layout_of(text: str, units: Mapping[str, str]) -> Layout:
    wanted = {name.casefold(): unit for name, unit in units.items()}
    nearest: list[str] = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(rows_of(text, delimiter, comments=True), _ROWS_BEFORE_HEADER):
            names = [_column_name(cell, wanted) for cell in cells]
            if wanted.keys() <= (counts := Counter(names)).keys():
                if twice := [name for name in wanted if counts[name] > 1]:
                    raise InputError(f"line {line} has two columns named {twice[0]!r}")
                places = {name: place for place, name in enumerate(names)}
                # A lone column has no delimiter, and its commas are decimal ones.
                delimiter = delimiter if len(cells) > 1 else ";"
                return Layout(delimiter, line, [places[name] for name in wanted], cells)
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
        for _, cells in islice(rows_of(text, delimiter), 1):
            if len(cells) == len(wanted) and all(NUMBER.fullmatch(tidy(cell)) for cell in cells):
                if len(wanted) == 1 and "," in text:
                    break
                return Layout(delimiter, 0, list(range(len(wanted))), list(wanted))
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


def rows_below_header(text: str, layout: Layout, units: Mapping[str, str]) -> Iterator[Row]:
    rows = rows_of(text, layout.delimiter, numeric=layout.columns)
    # Files that were joined end to end repeat their header.
    rows = (row for row in rows if row[0] > layout.header_line and row[1] != layout.header)
    first = list(islice(rows, 1))
    if first and layout.header_line and _is_row_of_units(first[0], layout.columns, units):
        return rows
    return chain(first, rows)


def _is_row_of_units(row: Row, columns: list[int], units: Mapping[str, str]) -> bool:
    line, cells = row
    given = [cells[column].strip("()[] ") if column < len(cells) else "" for column in columns]
    if not any(given) or any(_NOT_A_UNIT.fullmatch(tidy(cell)) and cell != "1" for cell in given):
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


def find_columns(file: TableText, anchors: Sequence[str]) -> list[Column]:
    """The columns of the header that names one of `anchors`."""
    (path, text, _), wanted = file, {name.casefold() for name in anchors}
    widest: list[str] = []
    for delimiter in _DELIMITERS:
        try:
            rows = [cells for _, cells in islice(rows_of(text, delimiter, comments=True), 200)]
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
    numeric = [bool(LIKE_A_NUMBER.fullmatch(tidy(cell))) for cell in cells if cell]
    return 2 * sum(numeric) >= len(numeric) > 0
