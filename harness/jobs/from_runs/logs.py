"""Recorded runs, one row each, in a form that does not depend on how they were written down."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from harness.jobs.from_runs.outcomes import Role, check_name
from harness.utils.arguments import as_list
from harness.utils.errors import InputError
from harness.utils.notes import Note

MAX_DIMENSIONS = 1000
_IN_WORDS = {"failed": "what the logs call failed", "succeeded": "no success in the logs"}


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

    def __post_init__(self) -> None:
        if (size := self.starts.shape[1]) > MAX_DIMENSIONS:
            raise InputError(
                f"a start has {size:,} numbers, over the limit of {MAX_DIMENSIONS:,}; choose those "
                "that matter (--states)"
            )

    @classmethod
    def from_arrays(
        cls, starts: Any, failed: Any, groups: Any, margins: Any, succeeded: Any = None
    ) -> Self:
        given: dict[Role, Any] = {"failed": failed, "succeeded": succeeded}
        given = {role: each for role, each in given.items() if each is not None}
        if not given:
            raise InputError("say how each run ended: give failed, succeeded or both")
        names = list(map(str, starts.columns)) if hasattr(starts, "columns") else None
        with _refusing("starts must be rows of numbers, all of the same length"):
            states = _numbers(starts)
        outcomes = {}
        for role, each in given.items():
            with _refusing(
                f"{role} must hold True or False (or 1 or 0) for each run. If it holds text, "
                f'compare it with the word that means true, as in {role}=(column == "True")'
            ):
                outcomes[role] = _flat(_numbers(each))
        with _refusing("margins must hold one number for each run"):
            margins = None if margins is None else _flat(_numbers(margins))
        with _refusing("groups must hold one label for each run"):
            groups = None if groups is None else _flat(np.array(groups).astype(str))
        states = states[:, None] if states.ndim == 1 else states
        if states.ndim != 2 or not states.size:
            raise InputError(f"starts must have shape (runs, dimensions), not {states.shape}")
        for name, column in [*outcomes.items(), ("groups", groups), ("margins", margins)]:
            if column is not None and column.shape != (len(states),):
                raise InputError(f"{name} must have a value for each of the {len(states):,} starts")
        if len(bad := np.flatnonzero(~np.isfinite(states).all(axis=1))):
            raise InputError(f"start {bad[0]} is not finite; a run cannot be left out silently")
        went_wrong, notes = np.zeros(len(states), dtype=bool), list[Note]()
        for role, values in outcomes.items():
            if len(bad := np.flatnonzero(~np.isin(values, (0, 1)))):
                raise InputError(
                    f"{role} must be true or false, and is {values[bad[0]]} for run {bad[0]}"
                )
            went_wrong |= values == (role == "failed")
            notes += check_name(getattr(given[role], "name", None), role)  # of a pandas Series
        words = " or ".join(_IN_WORDS[role] for role in outcomes)
        return cls(states + 0.0, went_wrong, groups, margins, names, None, words, notes)  # no -0.0

    def __len__(self) -> int:
        return len(self.failed)

    def labelled(self, names: Any, units: Any) -> Self:
        """With these names and units in place of its own, where they are given."""
        return replace(
            self,
            names=as_list("names", names) or self.names,
            units=as_list("units", units) or self.units,
        )

    def finite_margins(self) -> np.ndarray:
        """The margins, with NaN for unknown ones, and infinite ones clipped to the finite range."""
        if self.margins is None or not len(finite := self.margins[np.isfinite(self.margins)]):
            return np.full(len(self), np.nan)
        return self.margins.clip(finite.min(), finite.max())

    def take(self, rows: np.ndarray) -> Self:
        columns = {name: getattr(self, name) for name in ("starts", "failed", "groups", "margins")}
        return replace(self, **{n: each[rows] for n, each in columns.items() if each is not None})

    def sorted(self) -> Self:
        """These logs sorted by start, so that the order of the rows cannot affect the result."""
        ties = [each for each in (self.margins, self.groups) if each is not None]
        return self.take(np.lexsort([*ties, self.failed, *self.starts.T[::-1]]))

    def merged(self, begins: np.ndarray, kept: np.ndarray) -> Self:
        """One run for the rows from each of `begins` on: the row `kept`, with the worst outcome."""
        margins = None if self.margins is None else np.fmin.reduceat(self.margins, begins)
        failed = np.logical_or.reduceat(self.failed, begins)
        return replace(self.take(kept), failed=failed, margins=margins)


@contextmanager
def _refusing(message: str) -> Iterator[None]:
    """Turns NumPy's error about an argument that it cannot convert into one that names it."""
    try:
        yield
    except (TypeError, ValueError, OverflowError):
        raise InputError(message) from None


def _numbers(given: Any) -> np.ndarray:
    """The values as floats, with NaN for those that a masked array hides."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    return np.array(given, dtype=float)


def _flat(column: np.ndarray) -> np.ndarray:
    return column[:, 0] if column.shape[1:] == (1,) else column
