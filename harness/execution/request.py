"""The language between jobs and whatever runs the simulator.

A job is a generator: it yields a `Request` and is sent the `Outcomes`. It never owns a loop, so
the same job serves this process, a worker pool, a cluster and a simulator that the user drives.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self, TypeVar

import numpy as np

from harness.execution.causes import summed
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.testers.protocol import Tester
from harness.storage.codec import added_later, encode, stored
from harness.utils.fingerprint import fingerprint

MAX_REQUEST = 2**16  # runs; this bounds memory, however long the job


@dataclass(frozen=True, eq=False)
class Request:
    """Runs to make. What is not asked for is not kept."""

    tester: str
    starts: np.ndarray  # (n, d)
    seeds: np.ndarray  # (n,)
    label: str = ""  # for the progress bar
    goal: int | None = None  # the runs expected under this label, if known
    watch: SafeSet | None = None  # report which runs leave this set
    keep_exits: bool = False  # and the states they reached outside it
    keep_traces: bool = False  # of the failing runs
    keep_passing: bool = False  # traces of the other runs too
    keep_margins: bool = False
    keep_waypoints: bool = False
    script: np.ndarray | None = None  # (n, steps, ...) actions to play in the tester's place
    spent: float = 0.0  # the share of β that is used up once these runs are seen
    keep_nearness: bool = False  # as margins, by the best guide that the system has
    stand_in: Tester | None = None  # a tester of ours, to act in the named one's place
    shielded: bool = False  # hold the script or the stand-in to the named tester's shield
    noise_seeds: np.ndarray | None = None  # (n,) for all that is drawn after the reset
    is_optional: bool = False  # a checkpoint may lack it, and the job is told if it breaks
    scope: str = ""  # whose simulator is to answer, in a job on several

    def __len__(self) -> int:
        return len(self.starts)

    def part(self, first: int, last: int) -> Self:
        script = None if self.script is None else self.script[first:last]
        starts, seeds = self.starts[first:last], self.seeds[first:last]
        noise = None if self.noise_seeds is None else self.noise_seeds[first:last]
        return replace(self, starts=starts, seeds=seeds, script=script, noise_seeds=noise)

    def key(self) -> str:
        """A digest of everything that the outcomes depend on."""
        kept: list[object] = [self.keep_exits, self.keep_traces, self.keep_margins]
        kept += [True] * self.keep_waypoints
        if self.keep_nearness or self.stand_in or self.shielded:
            kept += [self.keep_nearness, self.stand_in, self.shielded]
        return fingerprint(
            [self.tester, self.starts, self.seeds, self.script, kept, _encoded(self.watch)]
        )


@lru_cache(maxsize=1)  # an attempt asks about one set again and again
def _encoded(safe_set: SafeSet | None) -> Any:
    return encode(safe_set, {})


@stored("traces")
@dataclass(frozen=True, eq=False)
class Traces:
    """Whole runs, end to end. Run i has `steps[i]` actions, and the state after each."""

    starts: np.ndarray  # (n, d)
    seeds: np.ndarray  # (n,)
    steps: np.ndarray  # (n,)
    states: np.ndarray  # (sum of steps, d)
    actions: np.ndarray  # (sum of steps, m)

    @classmethod
    def empty(cls) -> Self:
        table, column = np.empty((0, 0)), np.empty(0, dtype=int)
        return cls(table, column, column, table, table)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part)] or [cls.empty()]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def ends(self) -> np.ndarray:
        return np.cumsum(self.steps)

    @property
    def last_states(self) -> np.ndarray:
        """(n, d). The runs of a function have no steps, so only their starts are known."""
        return self.states[self.ends - 1] if len(self.states) else self.starts

    def run(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The states (steps + 1, d), from the start on, and actions (steps, m) of one run."""
        span = slice(self.ends[index] - self.steps[index], self.ends[index])
        return np.vstack([self.starts[index], self.states[span]]), self.actions[span]

    def script(self, horizon: int, shape: tuple[int, ...]) -> np.ndarray:
        """The actions as (n, horizon, ...). A short run's are repeated, should it now go on."""
        runs = [np.resize(self.run(run)[1], (horizon, *shape)) for run in range(len(self))]
        return np.reshape(runs, (len(self), horizon, *shape))

    def agree_with(self, other: Self, tolerance: np.ndarray) -> bool:
        """Whether these are the same runs, with states no further apart than `tolerance` (d,)."""
        if not np.array_equal(self.steps, other.steps):
            return False
        return not len(self) or bool(
            (np.abs(self.states - other.states) <= tolerance).all()
            and np.allclose(self.actions, other.actions, rtol=1e-4, atol=1e-6)
        )

    def cumulative_bytes(self) -> np.ndarray:
        per_step = self.states.shape[1] + self.actions.shape[1]
        return 8 * np.cumsum(self.steps * per_step + self.starts.shape[1] + 2)

    def select(self, wanted: np.ndarray) -> Self:
        """The runs for which `wanted` (n,) is true."""
        rows = np.repeat(wanted, self.steps)
        runs = self.starts[wanted], self.seeds[wanted], self.steps[wanted]
        return type(self)(*runs, self.states[rows], self.actions[rows])

    def first(self, count: int) -> Self:
        end = self.steps[:count].sum()
        runs = self.starts[:count], self.seeds[:count], self.steps[:count]
        return type(self)(*runs, self.states[:end].copy(), self.actions[:end].copy())


@stored("waypoints")
@dataclass(frozen=True, eq=False)
class Waypoints:
    """A few states of each run, the start first, and how near to failure it came after each."""

    states: np.ndarray  # (n, k, d)
    elapsed: np.ndarray  # (n, k) the share of the horizon gone by; NaN where there is no state
    margins: np.ndarray  # (n, k) the least one from there on; NaN if the system has none


@stored("outcomes")
@dataclass(frozen=True, eq=False)
class Outcomes:
    """What happened in each run of a request, in its order."""

    starts: np.ndarray  # (n, d)
    failed: np.ndarray  # (n,) bool
    crashed: np.ndarray  # (n,) bool: broke, and so is among the failed
    ended_early: np.ndarray  # (n,) bool: terminated before the horizon without failing
    steps: np.ndarray  # (n,)
    steps_outside: np.ndarray  # (n,) states outside the watched set; 0 for a failing run
    exits: np.ndarray  # (sum of steps_outside, d) those states, run after run
    margins: np.ndarray  # (n,) the least margin of each run; NaN if not asked for or offered
    traces: Traces
    waypoints: Waypoints | None = added_later(None)
    planning_runs: int = added_later(0)  # made besides these, to choose their actions
    causes: dict[str, int] | None = added_later(None)  # of the failures
    returns: np.ndarray | None = added_later(None)  # (n,) sums of rewards; NaN where unknown
    failure_steps: np.ndarray | None = added_later(None)  # of those failures that have a step

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        arrays = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(cls)
            if field.type is np.ndarray
        }
        waypoints = None
        if parts[0].waypoints is not None:
            columns = zip(*(vars(part.waypoints).values() for part in parts), strict=True)
            waypoints = Waypoints(*map(np.concatenate, columns))
        if any(part.returns is not None for part in parts):
            arrays["returns"] = np.concatenate(
                [np.full(len(p), np.nan) if p.returns is None else p.returns for p in parts]
            )
        steps = [part.failure_steps for part in parts if part.failure_steps is not None]
        return cls(
            **arrays,
            traces=Traces.join([part.traces for part in parts]),
            waypoints=waypoints,
            planning_runs=sum(part.planning_runs for part in parts),
            causes=summed(part.causes for part in parts),
            failure_steps=np.concatenate(steps) if steps else None,
        )

    def __len__(self) -> int:
        return len(self.failed)

    @property
    def left(self) -> np.ndarray:
        return self.steps_outside > 0

    @property
    def exit_runs(self) -> np.ndarray:
        """The run that each of `exits` belongs to."""
        return np.repeat(np.arange(len(self)), self.steps_outside)


T = TypeVar("T")
Job = Generator[Request, Outcomes, T]
