"""Two ways to judge a batch of runs after each step: a general one, and a faster special case.

The `step` of each returns the states as they are to be recorded, and each run's status.
"""

import numpy as np

from harness.simulation.failure.cause import Step
from harness.simulation.failure.judged_run import JudgedRun
from harness.simulation.failure.status import ENDED, FAILED, FIRST_CAUSE, GOING
from harness.simulation.observations import unstack
from harness.simulation.stepper import Stepped
from harness.simulation.system import System
from harness.utils.errors import InputError

_NEAR_A_BOUND = 1e-6  # relative to the size of a bound, and more than float32 rounding


class JudgeEachRun:
    """Judges each run separately, as is needed for a rule such as `failed_step`."""

    def __init__(self, system: System, starts: np.ndarray) -> None:
        self._runs = [JudgedRun(system.judge, system.horizon, start) for start in starts]

    def step(
        self, going: np.ndarray, actions: np.ndarray, made: Stepped
    ) -> tuple[np.ndarray, np.ndarray]:
        runs = [self._runs[run] for run in going.tolist()]
        endings = zip(
            made.rewards.tolist(), made.terminated.tolist(), made.truncated.tolist(), strict=True
        )
        seen = unstack(made.observations, len(runs))
        steps = zip(actions.copy(), made.states, seen, endings, strict=True)
        statuses = [
            runs[row].add(Step(action, state, observation, *ending, made.info(row)))
            for row, (action, state, observation, ending) in enumerate(steps)
        ]
        return np.array([run.states[-1] for run in runs]), np.array(statuses)


class JudgeAsArrays:
    """A vectorised `JudgedRun`, for a system that fails only by its state or by terminating."""

    def __init__(self, system: System, starts: np.ndarray) -> None:
        self._domain = domain = system.domain
        self._horizon, self._steps = system.horizon, 0
        self._ending_fails = bool(system.judge.step_causes)
        self._keeps_unclipped = system.judges_whole_runs and domain.outside == "clip"
        room = _NEAR_A_BOUND * np.maximum(np.abs(domain.low), np.abs(domain.high))
        faces = enumerate(zip(domain.low + room, domain.high - room, strict=True))
        self._faces = [] if domain.outside == "free" else list(faces)

    def step(
        self, going: np.ndarray, actions: np.ndarray, made: Stepped
    ) -> tuple[np.ndarray, np.ndarray]:
        if not np.isfinite(made.states).all():
            raise FloatingPointError("a state became NaN or infinite")
        states, failed = self._judge_states(made.states)
        self._steps += 1
        is_last = self._steps >= self._horizon
        ending = FIRST_CAUSE if self._ending_fails else GOING if is_last else ENDED
        statuses = np.where(failed, FAILED, made.terminated * ending)
        if not is_last and (made.truncated & (statuses == GOING)).any():
            raise InputError(
                f"the environment truncated a run at step {self._steps}, before the horizon of "
                f"{self._horizon}, so the rest of the run could not be tested. Either raise its "
                "time limit or shorten the horizon"
            )
        return states, statuses

    def _judge_states(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same result as `Domain.judge`, which is called only for states near a bound."""
        domain, near = self._domain, np.zeros(len(states), dtype=bool)
        states = domain.wrap(states)
        for dim, (low, high) in self._faces:
            near |= (states[:, dim] <= low) | (states[:, dim] >= high)
        if not near.any():
            return states, domain.in_failure(states)
        failed, (clear, close) = np.empty_like(near), map(np.flatnonzero, (~near, near))
        failed[clear] = domain.in_failure(states.take(clear, axis=0))
        reported, failed[close] = domain.judge(states.take(close, axis=0))
        if not self._keeps_unclipped:
            states[close] = reported
        return states, failed
