"""Drives a job: cuts its requests into tasks, hands them out, and keeps what comes back."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from operator import methodcaller
from typing import Any, Self, TypeVar

import numpy as np

from harness.execution.executors import WorkerLost, open_executor
from harness.execution.faults import stop_unless_counted
from harness.execution.options import Execution
from harness.execution.progress import ProgressBar
from harness.execution.request import Job, Outcomes, Request
from harness.execution.resuming import Diverged, Recording
from harness.execution.simulator import Simulator
from harness.utils.errors import InputError, RunError

T = TypeVar("T")

_TASK_SECONDS = 0.5  # about the most that a kill can lose, for each worker
_MAX_THREADS = 1024
_RUNS_TO_VERIFY = 12


class Runner:
    """A request is answered whole and in order, so the order of finishing biases nothing."""

    def __init__(self, simulator: Simulator, execution: Execution, scope: str = "") -> None:
        self.simulator, self._execution, self._scope = simulator, execution, scope
        self._seconds_per_run = _TASK_SECONDS
        self.runs = self.failures = 0  # that jobs have been told of
        self.on_outcomes: Callable[[Request, Outcomes], None] = lambda request, outcomes: None

    def __enter__(self) -> Self:
        self._executor = open_executor(self.simulator, self._execution)
        self._threads = ThreadPoolExecutor(_MAX_THREADS)
        self._progress = ProgressBar(self._execution.progress)
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.close()
        self._executor.close()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.simulator.close()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(simulator, *arguments)` on one worker. One lost from outside is replaced."""
        for _ in range(self._execution.retries):
            try:
                return self._executor.call(function, *arguments)
            except WorkerLost as lost:
                if not lost.from_outside:
                    raise
        return self._executor.call(function, *arguments)

    def answer_uncounted(self, request: Request) -> Outcomes:
        """A few runs for a check, which are neither counted nor stored."""
        return self._surviving(request)

    def drive(self, job: Job[T], recording: Recording | None = None) -> T:
        self._verified: set[str] = set()
        try:
            request = next(job)
            while True:
                try:
                    outcomes = self._answer(request, recording)
                except (InputError, RunError) as error:
                    if not request.is_optional:
                        raise
                    request = job.throw(error)
                else:
                    self.runs += len(outcomes)
                    self.failures += int(outcomes.failed.sum())
                    self.on_outcomes(request, outcomes)
                    request = job.send(outcomes)
        except StopIteration as finished:
            return finished.value

    def _answer(self, request: Request, recording: Recording | None) -> Outcomes:
        parts = recording.open(request) if recording else {}
        if 0 in parts and recording and recording.is_unverified:
            self._verify(request, parts[0])
        label = f"{self._scope}: {request.label}" if self._scope else request.label
        if parts:
            self._progress.advance(label, sum(map(len, parts.values())), request.goal)
        for first, outcomes in self._completed(request, dict(parts)):
            parts[first] = outcomes
            if recording:
                recording.write(first, outcomes, may_wait=True)
            self._progress.advance(label, len(outcomes), request.goal)
        return Outcomes.join([parts[first] for first in sorted(parts)])

    def _verify(self, request: Request, stored: Outcomes) -> None:
        """Outcomes of format 1 are evidence only if each tester's first ones come out again."""
        if request.tester not in self._verified:
            self._verified.add(request.tester)
            count = max(_RUNS_TO_VERIFY, self.simulator.batch_size(request.tester))
            again = self._surviving(request.part(0, count))
            for name in ("failed", "steps", "steps_outside"):
                if not np.array_equal(
                    getattr(again, name)[: len(stored)], getattr(stored, name)[:count]
                ):
                    raise Diverged

    def _completed(
        self, request: Request, done: dict[int, Outcomes]
    ) -> Iterator[tuple[int, Outcomes]]:
        slots = self._executor.slots
        tasks = self._tasks(request, done, slots)
        if not slots:
            yield from ((first, self._timed(task)) for first, task in tasks)
            return
        running: dict[Future[Outcomes], int] = {}
        while True:
            for first, task in islice(tasks, slots - len(running)):
                running[self._threads.submit(self._timed, task)] = first
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def _tasks(
        self, request: Request, done: dict[int, Outcomes], slots: int
    ) -> Iterator[tuple[int, Request]]:
        """The runs not yet `done`, in tasks that shrink toward the end to keep all workers busy."""
        batch, first = self.simulator.batch_size(request.tester), 0
        while first < len(request):
            if first in done:
                first += len(done[first])
                continue
            size = min(
                _TASK_SECONDS / self._seconds_per_run, self.simulator.max_task(request.tester)
            )
            if slots > 1:
                size = min(size, (len(request) - first) / (2 * slots))
            if self._execution.time_limit is not None:
                size = 1  # or a hang would have to be waited out again to find its run
            last = first + batch * max(1, int(size) // batch)
            last = min(last, len(request), *(later for later in done if later > first))
            yield first, request.part(first, last)
            first = last

    def _timed(self, task: Request) -> Outcomes:
        began = time.perf_counter()
        outcomes = self._surviving(task)
        # Tasks grow gradually: the first runs of a request may be the quick ones.
        measured = (time.perf_counter() - began) / len(task)
        self._seconds_per_run = max(measured, self._seconds_per_run / 8)
        return outcomes

    def _surviving(self, task: Request) -> Outcomes:
        """A worker that is killed from outside is replaced. Any other death is a fault."""
        execution, batch = self._execution, self.simulator.batch_size(task.tester)
        hang = (
            f" or passed its time limit of {execution.time_limit:g} s"
            if execution.time_limit
            else ""
        )
        cause, is_fault, went_away = f"a run killed its worker{hang}", False, False
        for _ in range(execution.retries + 1):
            try:
                outcomes = self._executor.call(methodcaller("answer", task))
            except WorkerLost as lost:
                is_fault |= not lost.from_outside
                if len(task) > batch:
                    parts = [task.part(i, i + batch) for i in range(0, len(task), batch)]
                    outcomes = Outcomes.join([self._surviving(part) for part in parts])
                    if is_fault and not outcomes.crashed.any():
                        stop_unless_counted(task, execution, cause, went_away=True)
                    return outcomes
                if is_fault and execution.on_fault == "fail":
                    break
            else:
                if not is_fault:
                    return outcomes
                went_away = True
                break
        stop_unless_counted(task, execution, cause, went_away=went_away)
        return self.simulator.broken_outcomes(task)
