"""Drives a job: divides each request into tasks, sends them to workers, and joins the outcomes.

A task is a slice of a request that takes about half a second. The outcomes of each task are written
to the checkpoint as they arrive, so little is lost if the job is killed.
"""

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

_TASK_SECONDS = 0.5  # the target length of a task, which is what a killed worker loses
_MAX_THREADS = 1024
_RUNS_TO_VERIFY = 12


class Runner:
    """Answers a job's requests with one simulator. Use it as a context manager.

    A job sees a request's outcomes only when all of them are in, and in the order that it asked
    for. Otherwise short runs, which tend to be failures, would arrive first and bias its sample.
    """

    def __init__(self, simulator: Simulator, execution: Execution, scope: str = "") -> None:
        self.simulator, self._execution, self._scope = simulator, execution, scope
        self._seconds_per_run = _TASK_SECONDS
        self.runs = self.failures = 0  # among the outcomes that have been given to jobs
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
        """Call `function(simulator, *arguments)` on a worker. Replace one killed from outside."""
        for _ in range(self._execution.retries):
            try:
                return self._executor.call(function, *arguments)
            except WorkerLost as lost:
                if not lost.from_outside:
                    raise
        return self._executor.call(function, *arguments)

    def answer_uncounted(self, request: Request) -> Outcomes:
        """Make a few runs for a check. They are neither counted nor stored."""
        return self._run_task(request)

    def drive(self, job: Job[T], recording: Recording | None = None) -> T:
        """Answer the job's requests until it returns, reusing runs that `recording` holds."""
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

        def keep(first: int, outcomes: Outcomes) -> None:
            parts[first] = outcomes
            if recording:
                recording.write(first, outcomes, may_wait=True)
            self._progress.advance(label, len(outcomes), request.goal)

        slots = self._executor.slots
        tasks = self._tasks(request, dict(parts), slots)
        if slots:
            for first, outcomes in self._in_parallel(tasks, slots):
                keep(first, outcomes)
        else:
            for first, task in tasks:
                keep(first, self._timed(task))
        return Outcomes.join([parts[first] for first in sorted(parts)])

    def _verify(self, request: Request, stored: Outcomes) -> None:
        """Repeat each tester's first runs from a format 1 checkpoint, and raise if they differ.

        That format kept nothing else by which to tell that its runs belong to this system.
        """
        if request.tester not in self._verified:
            self._verified.add(request.tester)
            count = max(_RUNS_TO_VERIFY, self.simulator.batch_size(request.tester))
            again = self._run_task(request.part(0, count))
            for name in ("failed", "steps", "steps_outside"):
                if not np.array_equal(
                    getattr(again, name)[: len(stored)], getattr(stored, name)[:count]
                ):
                    raise Diverged

    def _in_parallel(
        self, tasks: Iterator[tuple[int, Request]], slots: int
    ) -> Iterator[tuple[int, Outcomes]]:
        """Keep `slots` tasks running at once, and yield the outcomes of each as it finishes."""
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
        """Divide the runs that are not yet `done` into tasks, each with its first run's index.

        Tasks get smaller toward the end of a request, so that all workers finish at about the same
        time.
        """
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
                size = 1  # to know which run hung, without waiting for it to hang again
            last = first + batch * max(1, int(size) // batch)
            last = min(last, len(request), *(later for later in done if later > first))
            yield first, request.part(first, last)
            first = last

    def _timed(self, task: Request) -> Outcomes:
        """Run a task, and update the estimate of a run's duration that sizes the next tasks."""
        began = time.perf_counter()
        outcomes = self._run_task(task)
        # The first runs of a request may be unusually quick, so tasks grow eightfold at most.
        measured = (time.perf_counter() - began) / len(task)
        self._seconds_per_run = max(measured, self._seconds_per_run / 8)
        return outcomes

    def _run_task(self, task: Request) -> Outcomes:
        """Run a task, and deal with the death of its worker.

        If the worker was killed from outside, the task is simply made again. Any other death is a
        fault of the system, and the task is split into batches to find the one that caused it.
        """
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
                    outcomes = Outcomes.join([self._run_task(part) for part in parts])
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
