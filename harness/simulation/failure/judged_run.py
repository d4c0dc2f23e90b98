"""Judges one run step by step.

Single environments and batched simulators both use this, so failure means the same for each.
"""

import numpy as np

from harness.simulation.actions import Action
from harness.simulation.failure.cause import Step
from harness.simulation.failure.goal import GoalAttempt
from harness.simulation.failure.judge import Judge
from harness.simulation.failure.status import ENDED, FAILED, FIRST_CAUSE, GOING
from harness.simulation.failure.terminated import Terminated
from harness.utils.errors import InputError


class JudgedRun:
    """One run in progress.

    `states` begins with the start. Periodic dimensions are wrapped, and states are clipped to the
    box if the system has `outside="clip"`.
    """

    def __init__(self, judge: Judge, horizon: int, start: np.ndarray) -> None:
        self._region, self._horizon = judge.region, horizon
        self._state_size = judge.domain.state_size
        self._step_causes = list(enumerate(judge.step_causes, FIRST_CAUSE))
        self._run_causes = list(enumerate(judge.run_causes, FIRST_CAUSE + len(judge.step_causes)))
        self._attempt = judge.goal and GoalAttempt(judge.goal, judge.missed_goal)
        self._terminated_after_success = judge.terminated_after_success
        self.states, self._actions = [start], list[Action]()

    def add(self, step: Step) -> int:
        """Record a step, and return the run's status after it."""
        state, failed = self._region.judge(step.state)
        self.states.append(state)
        self._actions.append(step.action)
        if failed:
            return FAILED
        if is_last := len(self._actions) >= self._horizon:
            step.truncated = True  # as Gymnasium's TimeLimit would set it
        for status, cause in self._step_causes:
            if cause.fails_step(step):
                if self._attempt and isinstance(cause, Terminated):
                    self._attempt.add(step)
                    if self._attempt.has_succeeded:
                        return self._terminated_after_success
                return status
        if self._attempt:
            self._attempt.add(step)
        if is_last:
            return self._judge_whole_run() or GOING
        if step.terminated:
            return self._judge_whole_run() or ENDED
        if step.truncated:
            raise InputError(
                f"the environment truncated a run at step {len(self._actions)}, before the horizon "
                f"of {self._horizon}, so the rest of the run could not be tested. Either raise its "
                "time limit or shorten the horizon"
            )
        return GOING

    def _judge_whole_run(self) -> int | None:
        """The failing status of a finished run, from the causes that need all of it, or None."""
        for status, cause in self._run_causes:
            states = np.array(self.states)[:, : self._state_size]
            if cause.fails_run(states, np.array(self._actions)):
                return status
        return self._attempt.failure() if self._attempt else None
