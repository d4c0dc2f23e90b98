"""Decides which rows of a table are comments or totals, and so hold no data.

A leading "#" or a word such as "total" is not enough, since a run may be labelled that way. The
row's values decide, and a row that could hide a failure is never skipped on a guess.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from harness.storage.csv_files.header import Layout
from harness.storage.csv_files.numbers import NUMBER, tidy
from harness.storage.csv_files.rows import Row, is_comment, without_hash
from harness.utils.notes import Note, assumption

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?"
    r"(totals?|totale|totaal|sums?|suma|somme|summe|gesamt(summe)?|Σ|итого|合[计計]):?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(average|mean|median|mittelwert|moyenne|std(ev)?|count):?", re.IGNORECASE)
_ROUNDING = 1e-3  # relative: a spreadsheet sums more digits than it prints
_LINES_NAMED = 5


@dataclass
class DoubtfulRows:
    """Sets aside rows that may be comments or totals, and then decides which are data after all."""

    layout: Layout
    must_keep: Callable[[list[str]], bool]  # whether skipping these cells could hide a failure
    comments: list[int] = field(default_factory=list)
    commented_rows: list[Row] = field(default_factory=list)
    labelled: dict[tuple[int, str], list[Row]] = field(default_factory=lambda: defaultdict(list))
    totals: list[int] = field(default_factory=list)
    kept: list[Row] = field(default_factory=list)

    def taken_from(self, rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if is_comment(cells):
                self._take_comment(line, cells)
            elif label := _label(cells):
                self.labelled[label].append((line, cells))
            else:
                yield line, cells

    def decide(self, values: np.ndarray, lines: np.ndarray) -> list[Row]:
        """The rows that are data after all. `values` and `lines` are of the other rows."""
        if not len(lines) or self._any_must_be_kept(self.commented_rows):
            self.kept += self.commented_rows
        else:
            self.comments += [line for line, _ in self.commented_rows]
        if not self.labelled:
            return self.kept
        finite = np.where(np.isfinite(values), values, 0)
        sums = np.vstack([np.zeros(values.shape[1]), finite.cumsum(axis=0)])
        proven = [rows[-1][0] for rows in self.labelled.values() if self._add_up(rows, sums, lines)]
        for rows in self.labelled.values():
            if self._are_totals(rows, sums, lines, last_total=max(proven, default=0)):
                self.totals += [line for line, _ in rows]
            else:
                self.kept += rows
        return self.kept

    def notes(self, path: Path) -> Iterator[Note]:
        if lines := sorted(self.comments):
            said = f"{path}: comments, which begin with #, were skipped, in {_in_words(lines)}."
            yield assumption("comments", said, count=len(lines))
        if lines := sorted(self.totals):
            said = f"{path}: totals were skipped, in {_in_words(lines)}."
            yield assumption("totals", said, lines=lines)
        if lines := sorted(line for line, _ in self.kept):
            said = (
                f"{path}: rows that begin with # or have a label such as 'total' or 'mean' were "
                f"read as data, in {_in_words(lines)}. If they are comments or totals, delete them."
            )
            yield assumption("doubtful-rows", said, count=len(lines))

    def _take_comment(self, line: int, cells: list[str]) -> None:
        bare = without_hash(cells, self.layout.delimiter)
        is_wide_enough = len(bare) > max(self.layout.columns)
        fits = is_wide_enough and not any(bare[len(self.layout.header) :])
        has_a_number = any(NUMBER.fullmatch(tidy(cell)) for cell in bare)
        if not (fits and has_a_number and (self._numbers(bare) or self.must_keep(bare))):
            self.comments.append(line)
            return
        hash_is_in_a_label = 0 not in self.layout.columns and len(bare) == len(cells)
        self.commented_rows.append((line, cells if hash_is_in_a_label else bare))

    def _any_must_be_kept(self, rows: list[Row]) -> bool:
        return any(self.must_keep(cells) for _, cells in rows)

    def _are_totals(
        self, rows: list[Row], sums: np.ndarray, lines: np.ndarray, last_total: int
    ) -> bool:
        """`rows` have one label. They are totals if they add up, or else if they cannot be data."""
        if self._add_up(rows, sums, lines):
            return True
        if self._any_must_be_kept(rows):
            return False
        if rows[-1][0] < last_total:  # a total further down adds up without them
            return True
        is_alone_at_the_foot = len(rows) == 1 and len(lines) > 0 and rows[0][0] > lines[-1]
        return is_alone_at_the_foot or not any(self._numbers(cells) for _, cells in rows)

    def _add_up(self, rows: list[Row], sums: np.ndarray, lines: np.ndarray) -> bool:
        """Whether each is the sum of all the rows above it, or of those since the one before."""
        previous, is_telling = 0, False
        for line, cells in rows:
            above, numbers = int(np.searchsorted(lines, line)), self._numbers(cells)
            for at, (value, last_digit) in numbers.items():
                gaps = np.abs(sums[above, at] - [0, sums[previous, at]] - value)
                if gaps.min() > max(last_digit / 2, _ROUNDING * abs(value)):
                    return False
                is_telling |= above - previous > 1 and value != 0  # one repeated value is no sum
            if not numbers:
                return False
            previous = above
        return is_telling

    def _numbers(self, cells: list[str]) -> dict[int, tuple[float, float]]:
        """For each wanted column that holds a number, that and the size of its last digit."""
        found = {}
        for at, column in enumerate(self.layout.columns):
            if column < len(cells) and NUMBER.fullmatch(cell := tidy(cells[column])):
                cell = cell.replace(",", ".")
                found[at] = float(cell), 10.0 ** -len(cell.partition(".")[2])
        return found


def _label(cells: list[str]) -> tuple[int, str] | None:
    """The first cell that names a total or a statistic, with its column."""
    for column, cell in enumerate(cells):
        if _TOTAL.fullmatch(cell) or _STATISTIC.fullmatch(cell):
            return column, cell.casefold()
    return None


def _in_words(lines: list[int]) -> str:
    more = f" and {len(lines) - _LINES_NAMED:,} more" if len(lines) > _LINES_NAMED else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_LINES_NAMED]))}{more}"


def sums_up(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, though no label says so."""
    if not np.isfinite(values).all():
        return False
    is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9)
    return bool(is_sum and (np.count_nonzero(values[:-1], axis=0) > 1).all() and values[-1].any())
