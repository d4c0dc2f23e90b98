"""Rows of totals and statistics, which a spreadsheet adds below the data."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from harness.storage.csv_rows import Row

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?"
    r"(totals?|totale|totaal|sums?|suma|somme|summe|gesamt(summe)?|Σ|итого|合[计計]):?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(average|mean|median|mittelwert|moyenne|std(ev)?|count):?", re.IGNORECASE)


def without_totals(rows: Iterable[Row], skipped: list[int]) -> Iterator[Row]:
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


def sums_up(values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        return False
    is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9)
    return bool(is_sum and (np.count_nonzero(values[:-1], axis=0) > 1).all() and values[-1].any())
