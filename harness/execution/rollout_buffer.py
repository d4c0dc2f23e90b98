"""Records the states and actions of a task's runs, and reduces them to the requested outcomes."""

from collections.abc import Callable

import numpy as np

from harness.execution.failure_steps import steps_of_failures, steps_of_violations
from harness.execution.request import Outcomes, Request, Traces, Waypoints
from harness.safe_sets.cover_set import CoverSet
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.failure.judge import Judge
from harness.simulation.failure.status import CRASHED, ENDED, FAILED, is_failure

_WAYPOINTS = 4  # kept from each run, besides its start
_STATES_AT_ONCE = 2**15  # few enough to fit in the processor's cache


class RolloutBuffer:
    """States and actions, indexed by (step, dimension, column).

    With this layout, recording one step of a batch is a single copy. Column c holds the run
    numbered `runs[c]`, since columns are swapped as runs finish. One buffer is reused for every
    task, because allocating a new one would take as long as a compiled simulation does.
    """

    def __init__(self, horizon: int, dimensions: int, action_size: int, capacity: int) -> None:
        self.capacity = capacity
        # If the row length were a power of two, all rows would compete for the same cache lines.
        # The spare columns prevent that.
        self.states = np.zeros((horizon, dimensions, capacity + 8))
        self.actions = np.zeros((horizon, action_size, capacity + 8))
        self.rewind(0)

    def rewind(self, runs: int) -> None:
        """Begin recording a new task of this many runs."""
        self.runs = np.arange(runs)
        self.steps = np.zeros(runs, dtype=int)  # by run
        self.statuses = np.zeros(runs, dtype=int)  # by run
        self.returns = np.full(runs, np.nan)  # by run

    def write_run(self, run: int, states: np.ndarray, actions: np.ndarray, status: int) -> None:
        self.states[: len(states), :, run] = states
        self.actions[: len(actions), :, run] = actions
        self.steps[run], self.statuses[run] = len(states), status

    def swap(self, these: np.ndarray, those: np.ndarray, steps: int) -> None:
        """Exchange columns, so that the unfinished runs stay in adjacent ones."""
        for array in (self.states[:steps], self.actions[:steps], self.runs):
            array[..., these], array[..., those] = array[..., those], array[..., these]

    def outcomes(self, request: Request, judge: Judge) -> Outcomes:
        columns = np.argsort(self.runs)  # by run
        stopped_at = steps_of_failures(self.statuses, self.steps, len(self.states), judge)
        robustness, violated_at = self._judge_requirements(request, columns, judge)
        failed = is_failure(self.statuses)
        runs, steps = self._outside(request.watch, ~failed, judge)
        exits = slice(None if request.keep_exits else 0)
        in_failure_set = np.flatnonzero(self.statuses == FAILED)
        return Outcomes(
            starts=request.starts,
            failed=failed,
            crashed=self.statuses == CRASHED,
            ended_early=self.statuses == ENDED,
            steps=self.steps,
            steps_outside=np.bincount(runs, minlength=len(request)),
            exits=judge.clipped(self.states[steps[exits], :, columns[runs[exits]]]),
            margins=self._margins(request, columns, judge, robustness),
            traces=self._traces(request, columns) if request.keep_traces else Traces.empty(),
            waypoints=self._waypoints(request, columns, judge, robustness)
            if request.keep_waypoints
            else None,
            causes=judge.causes(
                self.statuses,
                self.states[self.steps[in_failure_set] - 1, :, columns[in_failure_set]],
            ),
            failure_steps=np.concatenate([stopped_at, violated_at]),
            returns=None if np.isnan(self.returns).all() else self.returns,
        )

    def _outside(
        self, watched: SafeSet | None, wanted: np.ndarray, judge: Judge
    ) -> tuple[np.ndarray, np.ndarray]:
        """The run and the step of each state outside `watched`, among the `wanted` runs."""
        if watched is None:
            return self.runs[:0], self.runs[:0]
        if isinstance(watched, CoverSet) and not judge.judges_whole_runs:
            left = watched.left_along(self.states, np.where(wanted, self.steps, 0)[self.runs])
        else:
            left = self._at_states(lambda s: watched.is_left_at(judge.clipped(s)), wanted, False).T
        steps, columns = np.divmod(np.flatnonzero(left), len(self.runs))
        order = np.argsort(self.runs[columns] * len(left) + steps)
        return self.runs[columns[order]], steps[order]

    def _judge_requirements(
        self, request: Request, columns: np.ndarray, judge: Judge
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mark the runs that violate a temporal-logic requirement as failed.

        Returns each run's least robustness, which is NaN if there are no requirements, and the
        steps at which the violations happened.
        """
        if judge.requirements is None or not self.steps.any():
            return np.full(len(request), np.nan), self.steps[:0]
        longest = self.steps.max()
        signals = {
            dim: np.vstack([request.starts[:, dim], self.states[:longest, dim, columns]])
            for dim in judge.requirements.dims
        }
        each = judge.requirements.robustness(signals, self.steps + 1)
        violated = (each < 0).any(axis=0) & ~is_failure(self.statuses)
        which = (each < 0).argmax(axis=0)[violated]
        self.statuses[violated] = judge.first_violation + which
        signals = {dim: values[:, violated] for dim, values in signals.items()}
        steps = steps_of_violations(judge.requirements, signals, self.steps[violated], which)
        return each.min(axis=0), steps

    def _margins(
        self, request: Request, columns: np.ndarray, judge: Judge, robustness: np.ndarray
    ) -> np.ndarray:
        """Each run's least margin or robustness, or else its nearness, if that was asked for."""
        if not (request.keep_margins or request.keep_nearness) or not self.steps.any():
            return np.full(len(request), np.nan)
        margins = judge.margins
        if request.keep_nearness:
            margins = judge.guide if judge.requirements else judge.attack_guide
        if margins is None:
            return robustness
        each = self._at_states(margins, self.steps > 0, np.inf)[columns]
        return np.fmin(
            _nearness(each, self.steps) if request.keep_nearness else each.min(axis=1), robustness
        )

    def _at_states(
        self, function: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, blank: float
    ) -> np.ndarray:
        """`function` at every state of the `wanted` runs, `blank` elsewhere: (columns, steps)."""
        lengths = np.where(wanted, self.steps, 0)[self.runs]
        values = np.full((len(self.states), len(lengths)), blank)
        stride = max(1, _STATES_AT_ONCE // len(lengths))
        for first in range(0, lengths.max(), stride):
            block = self.states[first : first + stride, :, : len(lengths)]
            valid = np.arange(first, first + len(block))[:, None] < lengths
            states = np.stack([block[:, dim][valid] for dim in range(block.shape[1])])
            values[first : first + stride][valid] = function(states.T)
        return values.T

    def _waypoints(
        self, request: Request, columns: np.ndarray, judge: Judge, robustness: np.ndarray
    ) -> Waypoints:
        """Pick a few states of each run, mostly early ones, since those are most like starts."""
        phases = (request.seeds[:, None] % 1024 + 0.5) / 1024
        spread = ((np.arange(_WAYPOINTS) + phases) / _WAYPOINTS) ** 2
        taken = np.pad(1 + (spread * (self.steps[:, None] - 1)).astype(int), [(0, 0), (1, 0)])
        exists = taken < self.steps[:, None]
        exists[:, 2:] &= taken[:, 2:] > taken[:, 1:-1]
        runs, which = np.nonzero(exists)
        states = np.zeros((*taken.shape, request.starts.shape[1]), dtype=np.float32)
        states[runs, which] = self.states[taken[exists] - 1, :, columns[runs]]
        states[:, 0] = request.starts
        margins = np.full(taken.shape, np.nan, dtype=np.float32)
        if judge.guide is not None and exists.any():
            each = self._at_states(judge.guide, self.steps > 0, np.inf)[columns]
            from_there_on = np.minimum.accumulate(each[:, ::-1], axis=1)[:, ::-1]
            margins[exists] = from_there_on[runs, taken[exists]]
        margins[:, 0] = np.fmin(margins[:, 0], robustness.clip(-1e30, 1e30))
        exists &= not judge.judges_whole_runs
        exists[:, 0] = True
        elapsed = np.where(exists, taken / max(len(self.states), 1), np.nan).astype(np.float32)
        return Waypoints(states, elapsed, margins)

    def _traces(self, request: Request, columns: np.ndarray) -> Traces:
        runs = np.flatnonzero((is_failure(self.statuses) | request.keep_passing) & (self.steps > 0))
        which, steps = np.nonzero(np.arange(len(self.states)) < self.steps[runs, None])
        where = steps, slice(None), columns[runs[which]]
        return Traces(
            request.starts[runs],
            request.seeds[runs],
            self.steps[runs],
            self.states[where],
            self.actions[where],
        )


def _nearness(margins: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A score for searches to minimise: almost the least of each run's margins (n, horizon).

    The least margin may be at the very beginning, where no action can change it. A small weight on
    the second half of the run then still tells a search which way to go.
    """
    late = np.where(np.arange(margins.shape[1]) >= steps[:, None] // 2, margins, np.inf)
    return 0.99 * margins.min(axis=1) + 0.01 * late.min(axis=1)
