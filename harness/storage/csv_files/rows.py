"""Splits text into rows of cells, and refuses a stray quotation mark."""

import csv
import re
from collections.abc import Collection, Iterator

from harness.storage.csv_files.numbers import NUMBER, tidy
from harness.utils.errors import InputError

Row = tuple[int, list[str]]  # line number, cells

_LINE = re.compile(r"[^\n]*\n|[^\n]+")


def rows_of(text: str, delimiter: str, *, numeric: Collection[int] = ()) -> Iterator[Row]:
    """The rows that are not empty, with their line numbers.

    A quoted cell may span lines. If those lines have numbers in the `numeric` columns, they are
    really rows that an unclosed quotation mark has swallowed, and the file is refused.
    """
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
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        if len(lines) == 1:
            raise InputError(f"line {reader.line_num}: {error}") from None
        raise InputError(
            f"line {reader.line_num - len(lines) + 1} opens a quotation mark that swallows the "
            "rows below it; close it or remove it"
        ) from None


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or cells[0] == "#"


def without_hash(cells: list[str], delimiter: str) -> list[str]:
    if not is_comment(cells):
        return cells
    return cells[1:] if delimiter == " " else [cells[0][1:].strip(), *cells[1:]]


def _hold_rows(lines: list[str], delimiter: str, numeric: Collection[int]) -> bool:
    """Whether lines that quotes make into one row would, read alone, give further rows."""

    def has_numbers(cells: list[str]) -> bool:
        found = [tidy(cells[column].strip(' "\n')) for column in numeric if column < len(cells)]
        return len(found) == len(numeric) and any(map(NUMBER.fullmatch, found))

    def is_row(line: str) -> bool:
        quoted = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return has_numbers(quoted) or has_numbers(line.split(delimiter))

    # One such line is expected: the row's own, unless the row is a comment or the header.
    whole = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    return sum(map(is_row, lines)) > has_numbers(whole)
