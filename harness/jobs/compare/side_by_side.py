"""Replays both runs of a stored pair, to show where the two versions part ways."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.domain.domain import Domain
from harness.jobs.compare.pairs import Pair
from harness.jobs.replay.replay import Counterexample, Replay, replay
from harness.systems.gym_system import GymSystem
from harness.utils.display import Block, Displayed, Heading, Table

_ROWS, _COLUMNS = 11, 4


class StoredPair(NamedTuple):
    """A pair that can be replayed, with what is needed to describe it."""

    pair: Pair
    source: str  # where it is from, in words
    dims: Sequence[int] = ()  # the dimensions that the rules of its region use

    @property
    def runs(self) -> tuple[Counterexample, Counterexample]:
        old, new = (
            Counterexample.of(self.source, each, 0) for each in (self.pair.old, self.pair.new)
        )
        return old, new


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide(Displayed):
    """The `old` version's run, which passed, and the `new` one's, which failed."""

    old: Replay
    new: Replay
    domain: Domain
    dims: list[int]  # the state's dimensions, with the most informative first

    @property
    def exact(self) -> bool:
        passed_again = np.array_equal(self.old.states[1:], self.old.original.states[1:])
        return self.new.exact and passed_again and not self.old.failed

    def statement(self) -> str:
        """Whether both runs came out as they were recorded."""
        ending = f"the old version {self.old.ending}, and the new one {self.new.ending}"
        if self.exact:
            return f"Both replayed exactly: {ending}."
        return (
            f"They did NOT replay exactly: {ending}. A system has changed, or does not follow "
            "its seed."
        )

    def summary(self) -> dict[str, Any]:
        old = self.old.summary() | {"exact": self.exact}
        return {"exact": self.exact, "old": old, "new": self.new.summary()}

    def blocks(self) -> list[Block]:
        runs = self.old.states, self.new.states
        dims = self.dims[:_COLUMNS]
        spread = np.linspace(0, len(runs[1]) - 1, _ROWS).round().astype(int)
        cells = [(dim, states) for dim in dims for states in runs]
        rows = [
            [str(step), *(f"{run[step, dim]:.3g}" if step < len(run) else "" for dim, run in cells)]
            for step in sorted({*spread, len(runs[0]) - 1})
        ]
        header = [f"{each} {self.domain.names[dim]}" for dim in dims for each in ("old", "new")]
        title = Heading(f"Side by side: {self.new.original.source}")
        if not self.new.original.has_steps:
            run = self.new.original
            start = self.domain.run_in_words(run.states[0].tolist(), run.seed)
            return [
                title,
                self.statement(),
                f"The pair has {start}.",
                *filter(None, [self.new.note]),
            ]
        hidden = f"The table has {len(dims)} of the {len(self.dims)} variables."
        notes = filter(None, [hidden * (len(self.dims) > len(dims)), self.new.note])
        return [title, self.statement(), Table(["step", *header], rows), *notes]


def side_by_side(
    old: GymSystem, new: GymSystem, stored: StoredPair, *, tester: Any = None
) -> SideBySide:
    passing, failing = map(partial(replay, tester=tester), (old, new), stored.runs)
    dims = parting_dimensions(passing.states, failing.states, old.domain, stored.dims)
    return SideBySide(passing, failing, old.domain, dims)


def parting_dimensions(
    old: np.ndarray, new: np.ndarray, domain: Domain, named: Sequence[int]
) -> list[int]:
    """The state's dimensions, in the order to show them.

    First come up to two of those `named` by the region's rules, and then the others, by how much
    the two runs differ in them.
    """
    steps = min(len(old), len(new))
    gaps = np.abs(domain.difference(old[:steps], new[:steps])).max(axis=0)
    moved = np.ptp(np.vstack([old, new]), axis=0)
    parting = np.nan_to_num(gaps / np.where(moved > 0, moved, 1))[: domain.state_size]
    first = [dim for dim in named if dim < domain.state_size][:2]
    return list(dict.fromkeys([*first, *np.argsort(-parting, kind="stable").tolist()]))
