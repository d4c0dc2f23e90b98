"""Reads a table of states as people save it. What could be read two ways is refused."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from harness.base.errors import InputError, suggest
from harness.space.domain import Domain
from harness.studies.text import read_text

Row = tuple[int, list[str]]  # line number, cells

_DELIMITERS = ",;\t| "
_ROWS_BEFORE_HEADER = 20
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


def read_states(path: Path, domain: Domain, decimal: str | None = None) -> np.ndarray:
    """(n, d), in the domain's order. Columns are matched by name, or by position with no header."""
    text = read_text(path)
    try:
        delimiter, header_line, columns, width = _layout(text, domain)
        rows = [row for row in _rows(text, delimiter) if row[0] > header_line]
        if not rows:
            raise InputError("there are no states below the header")
        for line, cells in rows:
            if (
                len(cells) <= max(columns)
                or any(cells[width:])
                or (delimiter == "," and len(cells) > width + 1)
            ):
                raise InputError(
                    f"line {line} has {len(cells)} values where {width} are expected"
                    + (
                        " (decimal commas need semicolons between values)"
                        if len(cells) > width
                        else ""
                    )
                )
        table = [(line, [_tidy(cells[column]) for column in columns]) for line, cells in rows]
        mark = decimal or _decimal_mark(table, delimiter)
        return np.array([_numbers(row, mark, domain.names) for row in table])
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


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


def _layout(text: str, domain: Domain) -> tuple[str, int, list[int], int]:
    """The delimiter, the header's line (0 if none), the column of each dimension, and the width."""
    wanted = [name.casefold() for name in domain.names]
    nearest: list[str] = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text, delimiter, comments=True), _ROWS_BEFORE_HEADER):
            names = [_column_name(cell, domain) for cell in cells]
            if set(wanted) <= set(names):
                if twice := [name for name in wanted if names.count(name) > 1]:
                    raise InputError(f"line {line} has two columns named {twice[0]!r}")
                # A lone column has no delimiter, and its commas are decimal ones.
                return (
                    delimiter if len(cells) > 1 else ";",
                    line,
                    [names.index(n) for n in wanted],
                    len(cells),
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
                return delimiter, 0, list(range(len(wanted))), len(wanted)
    raise InputError(
        f"expected a header naming {', '.join(domain.names)}, or only rows of {len(wanted)} numbers"
    )


def _column_name(cell: str, domain: Domain) -> str:
    """The name in a header cell such as "Px" or "px (m)". Another unit is never converted."""
    units = {name.casefold(): unit for name, unit in zip(domain.names, domain.units, strict=True)}
    match = _WITH_UNIT.fullmatch(cell)
    if cell.casefold() in units or not match or (name := match[1].casefold()) not in units:
        return cell.casefold()
    if units[name] and units[name].casefold() != match[2].strip().casefold():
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
