"""The simulator for `GymSystem.from_function`. It calls the user's function once for each run."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from harness.execution.faults import marked_as_stop, stop_unless_counted
from harness.execution.options import Faults
from harness.execution.request import Outcomes, Request, Traces, Waypoints
from harness.execution.simulator import Simulator
from harness.execution.time_limit import time_limited
from harness.simulation.answers import Answer, NotAnAnswer
from harness.simulation.function_system import FunctionSystem
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.testers.protocol import Named
from harness.utils.black_box import BlackBox
from harness.utils.errors import InputError
from harness.utils.fingerprint import attribute_of
from harness.utils.seeding import global_generators_restored, seed_global_generators

_MAX_TASK = 4096
_LARGEST_MARGIN = 1e30  # margins are clipped to this, so that float32 can hold them


class GivenTester(BlackBox):
    """Holds a tester exactly as the user gave it, since only their function knows how to use it."""

    def __init__(self, given: Any) -> None:
        super().__init__(given.tester if isinstance(given, Named) else given)

    @property
    def name(self) -> str:
        if self.held is None or isinstance(self.held, str | numbers.Number):
            return "none" if self.held is None else str(self.held)
        names = (attribute_of(self.held, key) for key in ("name", "__name__"))
        return next((name for name in names if isinstance(name, str)), type(self.held).__name__)


class FunctionSimulator(Simulator):
    """Seeds the global generators before each call. It does not copy or restore the function."""

    system: FunctionSystem

    def __init__(self, system: FunctionSystem, testers: Mapping[str, Any], faults: Faults) -> None:
        given = {name: GivenTester(tester) for name, tester in testers.items()}
        if not system.takes_tester and any(each.held is not None for each in given.values()):
            raise InputError(
                f"a tester was given, but {system.name} takes only (start, seed), so the tester "
                "would have no effect. Give the function a third argument, which receives the "
                "tester."
            )
        self.system, self.faults, self.isolation, self.largest_batch = system, faults, {}, 1
        self.testers: dict[str, Any] = given
        system.function.begin_job()

    @property
    def code(self) -> list[Any]:
        """The user's function and testers."""
        return [each.held for each in (self.system.function, *self.testers.values())]

    def batch_size(self, tester: str) -> int:
        return 1

    def max_task(self, tester: str) -> int:
        return _MAX_TASK

    def answer(self, task: Request) -> Outcomes:
        if task.watch is not None:
            self.system.require_steps("following whether a run leaves a set")
        if task.stand_in is not None or (task.script is not None and task.script.size):
            self.system.require_steps("choosing a run's actions")
        tester = self.testers[task.tester].held
        with global_generators_restored():
            answers = [self._call_with_retries(task, run, tester) for run in range(len(task))]
        return self._outcomes(task, answers)

    answer_as_isolated = answer

    def broken_outcomes(self, task: Request) -> Outcomes:
        return self._outcomes(task, [None] * len(task))

    def record_controllers(self) -> None:
        """There is nothing to record, because nothing is restored between runs."""

    def arrive_in_worker(self) -> None:
        HiddenState({"function and testers": self.code}).reseed()

    def discard_environments(self) -> None:
        """There is nothing to discard, because the function manages its own environments."""

    def close(self) -> None:
        for each in (self.system.function, *self.testers.values()):
            each.end_job()

    def _call_with_retries(self, task: Request, run: int, tester: Any) -> Answer | None:
        """The function's answer for one run, or None if the run broke and counts as a failure."""
        faults, seed, went_away = self.faults, int(task.seeds[run]), False
        fault: BaseException | None = None
        for _ in range(1 if faults.on_fault == "fail" else faults.retries + 1):
            seed_global_generators(seed)
            try:
                with time_limited(faults.time_limit):
                    answer = self.system.call(task.starts[run], seed, tester)
            except NotAnAnswer as error:
                where = f"the start was {task.starts[run].tolist()} and the seed {seed}"
                # Forbid resuming: a function that ignores its seed might then pass this run.
                raise marked_as_stop(InputError(f"{error} ({where})"), is_random=True) from None
            except (Exception, SystemExit) as error:
                fault = error
            else:
                if fault is None:
                    return answer
                went_away = True
                break
        assert fault is not None
        stop_unless_counted(task.part(run, run + 1), faults, fault, went_away=went_away)
        return None

    def _outcomes(self, task: Request, answers: list[Answer | None]) -> Outcomes:
        crashed = np.array([answer is None for answer in answers], dtype=bool)
        table = np.array([answer or (True, math.nan) for answer in answers]).reshape(-1, 2)
        failed, margins = table[:, 0] > 0, table[:, 1].copy()
        causes = {self.system.failure_cause: (failed & ~crashed).sum(), "a fault": crashed.sum()}
        return replace(
            outcomes_without_steps(task, failed, margins, crashed),
            causes={cause: int(count) for cause, count in causes.items() if count},
        )


def outcomes_without_steps(
    task: Request, failed: np.ndarray, margins: np.ndarray, crashed: np.ndarray
) -> Outcomes:
    """Outcomes for runs whose steps cannot be seen. Each trace holds only a start and a seed."""
    no_steps, no_states = np.zeros(len(task), dtype=int), task.starts[:0]
    traces = Traces(task.starts, task.seeds, no_steps, no_states, np.empty((0, 0)))
    kept = (failed | task.keep_passing) & ~crashed
    return Outcomes(
        starts=task.starts,
        failed=failed,
        crashed=crashed,
        ended_early=np.zeros_like(failed),
        steps=no_steps,
        steps_outside=no_steps,
        exits=no_states,
        margins=margins,
        traces=traces.select(kept) if task.keep_traces else Traces.empty(),
        waypoints=_at_the_start(task.starts, margins) if task.keep_waypoints else None,
    )


def _at_the_start(starts: np.ndarray, margins: np.ndarray) -> Waypoints:
    columns = starts, np.zeros(len(starts)), margins.clip(-_LARGEST_MARGIN, _LARGEST_MARGIN)
    return Waypoints(*(each[:, None].astype(np.float32) for each in columns))
