"""Turns a study file's tables into starts, regions and action spaces."""

from typing import Any

import numpy as np
from gymnasium import spaces

from harness.domain.regions import Boxes
from harness.jobs.study.schema import (
    BoxTable,
    DistributionTable,
    DisturbanceTable,
)
from harness.utils.errors import InputError, suggest


def as_boxes(tables: list[BoxTable]) -> Boxes:
    return Boxes([box.low for box in tables], [box.high for box in tables])


def as_starts(entries: list[Any]) -> Any:
    """Boxes, or for each dimension a distribution or a fixed number."""
    from scipy import stats

    if entries and all(isinstance(each, dict) and "low" in each for each in entries):
        return as_boxes([BoxTable.parse(each) for each in entries])
    known = {
        name: each
        for name, each in vars(stats).items()
        if isinstance(each, stats.rv_continuous | stats.rv_discrete)
    }

    def frozen(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        table = DistributionTable.parse(entry)
        if table.distribution not in known:
            close = suggest(table.distribution, known)
            raise InputError(
                f"scipy.stats has no distribution {table.distribution!r}; {close:.200}"
            )
        try:
            placed = table.model_dump(include={"loc", "scale"}, exclude_none=True)
            return known[table.distribution](*table.args, **placed)
        except TypeError:
            shapes = known[table.distribution].shapes or ""
            raise InputError(
                f"{table.distribution} takes args = [{shapes}], loc and scale"
            ) from None

    return list(map(frozen, entries))


def as_space(table: DisturbanceTable) -> spaces.Space:
    if table.choices is not None and table.low is None and table.high is None:
        return spaces.Discrete(table.choices)
    if table.choices is not None or table.low is None or table.high is None:
        raise InputError("a disturbance has either low and high, or choices")
    box = Boxes(table.low, table.high)
    return spaces.Box(box.low[0], box.high[0], dtype=np.float64)
