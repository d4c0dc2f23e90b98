"""Playing both runs of a stored pair again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.base.display import Block, Displayed, Heading, Table
from harness.building.gym_system import GymSystem
from harness.failures.replay import Counterexample, Replay, replay
from harness.space.domain import Domain
from harness.versions.pairs import Pair

_ROWS, _COLUMNS = 11, 3


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide(Displayed):
    """The `old` version's run, which passed, and the `new` one's, which failed."""

    old: Replay
    new: Replay
    domain: Domain

    @property
    def exact(self) -> bool:
        passed_again = np.array_equal(self.old.states[1:], self.old.original.states[1:])
        return self.new.exact and passed_again and not self.old.failed

    def summary(self) -> dict[str, Any]:
        old = self.old.summary() | {"exact": self.exact}
        return {"exact": self.exact, "old": old, "new": self.new.summary()}

    def blocks(self) -> list[Block]:
        runs = self.old.states, self.new.states
        dims = parting_dimensions(*runs, self.domain)[:_COLUMNS]
        spread = np.linspace(0, len(runs[1]) - 1, _ROWS).round().astype(int)
        cells = [(dim, states) for dim in dims for states in runs]
        rows = [
            [str(step), *(f"{run[step, dim]:.3g}" if step < len(run) else "" for dim, run in cells)]
            for step in sorted({*spread, len(runs[0]) - 1})
        ]
        header = [f"{each} {self.domain.names[dim]}" for dim in dims for each in ("old", "new")]
        old, new = ("failed" if each.failed else "passed" for each in (self.old, self.new))
        ending = f"the old version {old}, and the new one {new} at step {len(runs[1]) - 1}"
        verdict = f"Both replayed exactly: {ending}."
        if not self.exact:
            verdict = (
                f"They did NOT replay exactly: {ending}. A system has changed, or does not follow "
                "its seed."
            )
        title = Heading(f"Side by side: {self.new.original.source}")
        return [title, Table(["step", *header], rows), verdict, *filter(None, [self.new.note])]


def runs_of(pair: Pair, source: str) -> tuple[Counterexample, Counterexample]:
    return Counterexample.of(source, pair.old, 0), Counterexample.of(source, pair.new, 0)


def side_by_side(old: GymSystem, new: GymSystem, pair: Pair, source: str) -> SideBySide:
    passing, failing = runs_of(pair, source)
    return SideBySide(replay(old, passing), replay(new, failing), old.domain)


def parting_dimensions(old: np.ndarray, new: np.ndarray, domain: Domain) -> list[int]:
    """All that a run can move, with those in which two runs' states part most coming first."""
    steps = min(len(old), len(new))
    gaps = np.abs(domain.difference(old[:steps], new[:steps])).max(axis=0)
    moved = np.ptp(np.vstack([old, new]), axis=0)
    parting = np.nan_to_num(gaps / np.where(moved > 0, moved, 1))[: domain.state_size]
    return np.argsort(-parting, kind="stable").tolist()
