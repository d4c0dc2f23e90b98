"""What the network learns from: starts, states along runs, and how each run ended."""

from typing import NamedTuple, Self

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import Outcomes

_REACH = 1.0  # of the width of the box, from its middle


class Table(NamedTuple):
    states: np.ndarray  # (n, d)
    elapsed: np.ndarray  # (n,) the fraction of the horizon gone by
    failed: np.ndarray  # (n,)
    margins: np.ndarray  # (n,) the least from there on, or NaN

    def where(self, wanted: np.ndarray) -> "Table":
        return Table(*(column[wanted] for column in self))

    def joined(self, other: "Table") -> "Table":
        return Table(*map(np.concatenate, zip(self, other, strict=True)))


class Examples:
    def __init__(self, domain: Domain) -> None:
        nothing = np.empty(0, dtype=np.float32)
        states = np.empty((0, domain.dimensions))
        self.starts = self.later = Table(states, nothing, nothing.astype(bool), nothing)
        self.later_runs = np.empty(0, dtype=int)  # the row of `starts` that each of `later` is from
        self._domain = domain

    @classmethod
    def of_starts(cls, domain: Domain, starts: Table) -> Self:
        examples = cls(domain)
        examples.starts = starts
        return examples

    def __len__(self) -> int:
        return len(self.starts.failed)

    @property
    def failures(self) -> int:
        return int(self.starts.failed.sum())

    @property
    def has_margins(self) -> bool:
        margins = self.starts.margins[~self.starts.failed & np.isfinite(self.starts.margins)]
        return len(margins) > 1 and bool(np.ptp(margins) > 0)

    def add(self, outcomes: Outcomes) -> None:
        points, failed, domain = outcomes.waypoints, outcomes.failed, self._domain
        margins = np.full(len(failed), np.nan) if points is None else points.margins[:, 0]
        self.starts = self.starts.joined(Table(outcomes.starts, 0 * failed, failed, margins))
        if points is not None:
            # Free runs go far from the starts, where they teach nothing and would swamp the rest.
            offsets = np.abs(points.states - (domain.low + domain.high) / 2)
            is_near = (offsets <= _REACH * domain.scale).all(axis=2)
            runs, which = np.nonzero((points.elapsed > 0) & is_near)
            states, elapsed, margins = (each[runs, which] for each in vars(points).values())
            self.later = self.later.joined(Table(states, elapsed, failed[runs], margins))
            self.later_runs = np.r_[self.later_runs, len(self) - len(failed) + runs]
