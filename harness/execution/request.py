"""The messages that pass between a job and whatever makes its runs.

A job is a generator: it yields a `Request`, and is sent the `Outcomes`. Since it never steps a
simulator itself, the same job works in this process, with workers, on a cluster, and in a `Session`
where the user makes the runs.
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

MAX_REQUEST = 2**16  # runs; this bounds the RAM that a job needs, however long it is


@dataclass(frozen=True, eq=False)
class Request:
    """Runs to make, and what to record of them. Anything that is not asked for is discarded.

    Attributes:
        tester: The name of the tester.
        starts: (n, d) The state that each run begins from.
        seeds: (n,) The seed of each run.
        label: What the progress bar shows.
        goal: How many runs are expected under that label, if it is known.
        watch: A set. The outcomes then say which runs left it.
        keep_exits: Also record the states that those runs reached outside it.
        keep_traces: Record the states and actions of the failing runs.
        keep_passing: With `keep_traces`, record those of the other runs too.
        keep_margins: Record each run's least margin to failure.
        keep_waypoints: Record a few states along each run, as training data.
        script: (n, steps, ...) Actions to play back in place of the tester's.
        spent: The fraction of β that is used up once the job has seen these runs. The checkpoint
            stores it, so that a restarted job cannot use it again.
        keep_nearness: In place of margins, record the best measure that the system has of how near
            each run came to failing. Searches use this.
        stand_in: A built-in tester that acts in place of the named one.
        shielded: Pass the actions of the script or the stand-in through the named tester's shield.
        noise_seeds: (n,) Other seeds for everything that is drawn after the reset.
        is_optional: The job can do without these runs. If one breaks, the error is thrown into the
            job, and a checkpoint that lacks them can still be resumed.
        scope: Which simulator makes the runs, in a job that has several.
    """

    tester: str
    starts: np.ndarray
    seeds: np.ndarray
    label: str = ""
    goal: int | None = None
    watch: SafeSet | None = None
    keep_exits: bool = False
    keep_traces: bool = False
    keep_passing: bool = False
    keep_margins: bool = False
    keep_waypoints: bool = False
    script: np.ndarray | None = None
    spent: float = 0.0
    keep_nearness: bool = False
    stand_in: Tester | None = None
    shielded: bool = False
    noise_seeds: np.ndarray | None = None
    is_optional: bool = False
    scope: str = ""

    def __len__(self) -> int:
        return len(self.starts)

    def part(self, first: int, last: int) -> Self:
        script = None if self.script is None else self.script[first:last]
        starts, seeds = self.starts[first:last], self.seeds[first:last]
        noise = None if self.noise_seeds is None else self.noise_seeds[first:last]
        return replace(self, starts=starts, seeds=seeds, script=script, noise_seeds=noise)

    def key(self) -> str:
        """A digest of everything that the outcomes depend on. Checkpoints store them under it."""
        kept: list[object] = [self.keep_exits, self.keep_traces, self.keep_margins]
        kept += [True] * self.keep_waypoints
        if self.keep_nearness or self.stand_in or self.shielded:
            kept += [self.keep_nearness, self.stand_in, self.shielded]
        return fingerprint(
            [self.tester, self.starts, self.seeds, self.script, kept, _encoded(self.watch)]
        )


@lru_cache(maxsize=1)  # consecutive requests usually watch the same set
def _encoded(safe_set: SafeSet | None) -> Any:
    return encode(safe_set, {})


@stored("traces")
@dataclass(frozen=True, eq=False)
class Traces:
    """The states and actions of several runs, concatenated.

    Run i has `steps[i]` rows: its actions, and the state after each of them.
    """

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
        """The actions as (n, horizon, ...). A short run's are repeated, in case it lasts longer."""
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
        """(n,) The storage that the first run needs, the first two, and so on."""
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
    """A few states of each run, beginning with its start, as extra training data for a method."""

    states: np.ndarray  # (n, k, d)
    elapsed: np.ndarray  # (n, k) the fraction of the horizon that had passed; NaN for padding
    margins: np.ndarray  # (n, k) the least margin from that state on; NaN if there are none


@stored("outcomes")
@dataclass(frozen=True, eq=False)
class Outcomes:
    """What happened in each run of a request, in its order."""

    starts: np.ndarray  # (n, d)
    failed: np.ndarray  # (n,) bool
    crashed: np.ndarray  # (n,) bool: the run raised, hung or died, and counts as failed
    ended_early: np.ndarray  # (n,) bool: terminated before the horizon without failing
    steps: np.ndarray  # (n,)
    steps_outside: np.ndarray  # (n,) states outside the watched set; 0 for a failing run
    exits: np.ndarray  # (sum of steps_outside, d) those states, run after run
    margins: np.ndarray  # (n,) the least margin of each run; NaN if not asked for or offered
    traces: Traces
    waypoints: Waypoints | None = added_later(None)
    planning_runs: int = added_later(0)  # a planner's rehearsals, which are not among these runs
    causes: dict[str, int] | None = added_later(None)  # the number of failures by cause
    returns: np.ndarray | None = added_later(None)  # (n,) sums of rewards; NaN where unknown
    failure_steps: np.ndarray | None = added_later(None)  # for the failures that came at a step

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
        """(n,) Whether each run left the watched set without failing."""
        return self.steps_outside > 0

    @property
    def exit_runs(self) -> np.ndarray:
        """The run that each of `exits` belongs to."""
        return np.repeat(np.arange(len(self)), self.steps_outside)


T = TypeVar("T")
Job = Generator[Request, Outcomes, T]
