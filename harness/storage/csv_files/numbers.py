"""Reads the number in a cell, with a decimal point or a decimal comma."""

import math
import re

from harness.utils.errors import InputError

_GAP = re.compile(r"|[+-]?nan|#?n/?a|null|none", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# A mark that recurs must group thousands, so 01.03.2024, 1.2.10 and 10.0.0.1 are not like numbers.
_GROUPED = r"\d{1,3}(?P<mark>[.,'’_\s])(\d{2,3}(?P=mark))*\d{3}((?!(?P=mark))[.,]\d*)?"
LIKE_A_NUMBER = re.compile(rf"[(+-]?({_GROUPED}|\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s?[)%-]?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    return cell.replace("\u2212", "-").removeprefix("'")


class CellReader:
    """Reads cells with either decimal mark, and checks that a file uses only one."""

    def __init__(self, decimal: str | None, delimiter: str, gaps: bool) -> None:
        self._decimal, self._delimiter, self._gaps = decimal, delimiter, gaps
        self._first: dict[str, tuple[int, str]] = {}  # line and cell, by mark
        self._may_be_thousands = True

    def read(self, line: int, name: str, cell: str) -> float:
        cell = tidy(cell)
        mark = "," if "," in cell else "." if "." in cell else None
        is_number = NUMBER.fullmatch(cell) and (not mark or self._decimal in (mark, None))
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
