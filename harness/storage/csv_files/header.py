"""Finds a table's header, and from it the delimiter and the columns' names and units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from harness.storage.csv_files.numbers import LIKE_A_NUMBER, NUMBER, tidy
from harness.storage.csv_files.rows import Row, is_comment, rows_of, without_hash
from harness.storage.text import TableText
from harness.utils.errors import InputError, suggest

_DELIMITERS = ",;\t| "
_ROWS_BEFORE_HEADER = 20
_NOT_A_UNIT = re.compile(r"[+-]?([\d.,][\d.,eE+\s-]*|nan|inf\w*)|#.*|n/?a|null|none", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


class Column(NamedTuple):
    name: str
    unit: str
    is_numeric: bool
    header: str  # as it is written, with the unit


class Layout(NamedTuple):
    delimiter: str
    header_line: int  # 0 if there is none
    columns: list[int]  # where each wanted one is
    header: list[str]


def layout_of(text: str, units: Mapping[str, str]) -> Layout:
    wanted = {name.casefold(): unit for name, unit in units.items()}
    nearest: list[str] = []
    for delimiter in _DELIMITERS:
        for line, cells in _first_rows(text, delimiter, _ROWS_BEFORE_HEADER):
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
        rows = (cells for _, cells in rows_of(text, delimiter) if not is_comment(cells))
        for cells in islice(rows, 1):
            if len(cells) == len(wanted) and all(NUMBER.fullmatch(tidy(cell)) for cell in cells):
                if len(wanted) == 1 and "," in text:
                    break
                return Layout(delimiter, 0, list(range(len(wanted))), list(wanted))
    raise InputError(
        f"expected a header naming {', '.join(units)}, or only rows of {len(wanted)} numbers"
    )


def _first_rows(text: str, delimiter: str, count: int) -> Iterator[Row]:
    """The first rows, comments included, since NumPy's savetxt writes the header as a comment."""
    for line, cells in islice(rows_of(text, delimiter), count):
        yield line, without_hash(cells, delimiter)


def _column_name(cell: str, units: Mapping[str, str]) -> str:
    """The name in a header cell such as "Px" or "px (m)". `units` has names in lower case."""
    match = _WITH_UNIT.fullmatch(cell)
    if cell.casefold() in units or not match or (name := match[1].casefold()) not in units:
        return cell.casefold()
    if not _is_same_unit(units[name], match[2]):
        raise InputError(f"column {cell!r} is not in the system's unit, {units[name]}")
    return name


def rows_below_header(
    text: str, layout: Layout, units: Mapping[str, str], must_keep: Callable[[list[str]], bool]
) -> Iterator[Row]:
    rows = rows_of(text, layout.delimiter, numeric=layout.columns)
    # Files that were joined end to end repeat their header.
    rows = (row for row in rows if row[0] > layout.header_line and row[1] != layout.header)
    for line, cells in rows:
        if is_comment(cells):
            yield line, cells
            continue
        may_be_units = layout.header_line and not must_keep(cells)
        if not (may_be_units and _is_row_of_units((line, cells), layout.columns, units)):
            yield line, cells
        break
    yield from rows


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
    """Units must match, since none is converted. A system without a unit accepts any."""
    plain = [re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", each)) for each in (own, given)]
    return not own or plain[0].casefold() == plain[1].casefold()


def find_columns(file: TableText, anchors: Sequence[str], advice: str = "") -> list[Column]:
    """The columns of the header that names one of `anchors`. If none does, `advice` is added."""
    (path, text, _), wanted = file, {name.casefold() for name in anchors}
    widest: list[str] = []
    for delimiter in _DELIMITERS:
        try:
            rows = [cells for _, cells in _first_rows(text, delimiter, 200)]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for index, header in enumerate(rows[:_ROWS_BEFORE_HEADER]):
            widest = max(widest, header, key=len)
            names = {each.casefold() for cell in header for each in (cell, name_and_unit(cell)[0])}
            if len(header) > 1 and wanted & names:
                below = [cells + [""] * len(header) for cells in rows[index + 1 :]]
                return [
                    Column(
                        *name_and_unit(cell), _is_mostly_numbers([row[at] for row in below]), cell
                    )
                    for at, cell in enumerate(header)
                    if cell
                ]
    raise InputError(
        f"{path} has no column {anchors[0]!r}; {suggest(anchors[0], widest or ['none'])}{advice}"
    )


def name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and not match[2].isdigit() else (cell, "")


def _is_mostly_numbers(cells: list[str]) -> bool:
    """A loose test, so that a column with a few bad numbers is refused and not skipped as text."""
    numeric = [bool(LIKE_A_NUMBER.fullmatch(tidy(cell))) for cell in cells if cell]
    return 2 * sum(numeric) >= len(numeric) > 0
