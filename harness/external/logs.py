"""Recorded runs, one row each, in a form that does not depend on how they were written down."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from harness.base.errors import InputError
from harness.base.notes import Note


@dataclass(frozen=True, eq=False)
class Logs:
    starts: np.ndarray  # (n, d)
    failed: np.ndarray  # (n,)
    groups: np.ndarray | None = None  # (n,) text
    margins: np.ndarray | None = None  # (n,) the least of each run
    names: Sequence[str] | None = None
    units: Sequence[str] | None = None
    failure: str = "what the logs call failed"
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def from_arrays(cls, starts: Any, failed: Any, groups: Any, margins: Any) -> Self:
        names = list(map(str, starts.columns)) if hasattr(starts, "columns") else None
        try:
            states = np.array(starts, dtype=float)
            outcomes = np.array(failed, dtype=float)
            margins = None if margins is None else np.array(margins, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "starts must be rows of numbers, and failed true or false for each"
            ) from None
        states = states[:, None] if states.ndim == 1 else states
        if states.ndim != 2 or not states.size:
            raise InputError(f"starts must have shape (runs, dimensions), not {states.shape}")
        groups = None if groups is None else np.array(groups).astype(str)
        for name, column in {"failed": outcomes, "groups": groups, "margins": margins}.items():
            if column is not None and column.shape != (len(states),):
                raise InputError(f"{name} must have a value for each of the {len(states):,} starts")
        if len(bad := np.flatnonzero(~np.isfinite(states).all(axis=1))):
            raise InputError(f"start {bad[0]} is not finite; a run cannot be left out silently")
        if len(bad := np.flatnonzero(~np.isin(outcomes, (0, 1)))):
            raise InputError(
                f"failed must be true or false, and is {outcomes[bad[0]]} for run {bad[0]}"
            )
        return cls(states, outcomes == 1, groups, margins, names)

    def distinct(self) -> tuple[Self, np.ndarray]:
        """Each start and outcome once, in sorted order, and how many times it was logged."""
        rows = np.column_stack([self.starts + 0.0, self.failed])  # which makes -0.0 into 0.0
        ties = [each for each in (self.margins, self.groups) if each is not None]
        order = np.lexsort([*ties, *rows.T[::-1]])
        firsts = np.flatnonzero(np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)])
        kept = order[firsts]
        groups, margins = (
            None if each is None else each[kept] for each in (self.groups, self.margins)
        )
        logs = replace(
            self, starts=rows[kept, :-1], failed=self.failed[kept], groups=groups, margins=margins
        )
        return logs, np.diff(firsts, append=len(rows))
