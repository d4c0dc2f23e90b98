"""The checks that can be made only after a job's runs, and the notes that they add.

Hidden state that affected none of the trial runs may matter after thousands, as a counter does. And
if no run failed at all, the failure rule itself may be broken.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from harness.checks.check_result import NEVER_REPEAT, CheckResult
from harness.checks.independence.fresh_copies import still_repeats
from harness.checks.never_failed import (
    RandomRuns,
    may_take_actions,
    never_failed,
    run_with_random_actions,
)
from harness.execution.earlier_work import EarlierWork
from harness.execution.executors import WorkerLost
from harness.execution.faults import notes_on_resuming, stop_in
from harness.execution.job_result import JobResult
from harness.execution.runner import Runner
from harness.storage.job_folder import JobFolder
from harness.utils.errors import InputError, RunError
from harness.utils.notes import Note, caveat

T = TypeVar("T", bound=JobResult)

CHECK_DIED = caveat(
    "no-check",
    "The check that runs are fresh and independent could not be made: it killed a worker.",
).with_warning("it could not be checked that the runs are independent.")


class AfterJob:
    """Create this after a simulator's check and before its job. Call `notes` after the job."""

    def __init__(self, runner: Runner, checked: dict[str, CheckResult], scope: str) -> None:
        self._runner, self._checked, self._scope = runner, checked, scope
        self._starts = runner.simulator.system.domain.distribution
        self._tally = self._starts.tally()
        self.random_runs = RandomRuns()

    @property
    def scope(self) -> str:
        return self._scope

    def notes(self, folder: JobFolder | None) -> list[Note]:
        """Notes on the starts that the job drew, and on whether its runs are still repeatable."""
        drawn = self._starts.notes_on(self._starts.tally() - self._tally, self._runner.runs)
        return [*drawn, *self._check_again(folder)]

    def has_seen_failure(self, folder: JobFolder | None) -> bool:
        if self._runner.failures:
            return True
        inherited = EarlierWork().inheriting(folder, self._scope).outcomes if folder else ()
        if any(each.has_failed for each in self._checked.values()):
            return True
        checks = [each.reference for each in self._checked.values() if each.reference]
        return any(each.failed.any() for each in (*inherited, *checks))

    def provoke_failure(self, folder: JobFolder | None) -> None:
        """If no run has failed, make a few with random actions, to see whether any can fail.

        Call this after `notes`, since random actions may leave a simulator broken.
        """
        system = self._runner.simulator.system
        if not self._checked or self.has_seen_failure(folder) or not may_take_actions(system):
            return
        try:
            self.random_runs = self._runner.call(run_with_random_actions, next(iter(self._checked)))
        except WorkerLost:
            self.random_runs = RandomRuns(fault="a run killed its worker")

    def _check_again(self, folder: JobFolder | None) -> list[Note]:
        """Repeat a trial run, in case state that was not restored has begun to affect runs."""
        again = {name: each.to_repeat for name, each in self._checked.items() if each.to_repeat}
        try:
            repeats = [self._runner.call(still_repeats, name, *run) for name, run in again.items()]
        except WorkerLost:
            return [CHECK_DIED]
        except InputError:
            if folder is not None and folder.checkpoint is not None:
                # So that its runs are never used as evidence.
                folder.checkpoint.restart(self._scope)
            raise
        return [] if all(repeats) else [NEVER_REPEAT]


def noting_where_nothing_failed(result: T, jobs: Sequence[AfterJob], folder: JobFolder | None) -> T:
    """Add the warning that failure was never seen, for each subject or version that it applies to.

    One subject's failure does not show that another's would be recognised.
    """
    unseen = [job for job in jobs if not (job.has_seen_failure(folder) or job.random_runs.fired)]
    if len(unseen) == len(jobs):
        return result.noted(never_failed(job.random_runs for job in jobs))
    for job in unseen:
        result = result.noted_for(job.scope, never_failed([job.random_runs]))
    return result


@contextmanager
def stops_kept(folder: JobFolder | None) -> Iterator[list[Note]]:
    """If a broken run stops the job, record that in its folder. Yields notes on earlier stops."""
    if folder is None or (checkpoint := folder.checkpoint) is None:
        yield []
        return
    notes = notes_on_resuming(checkpoint.stops(), str(folder.path))
    try:
        yield notes
    except (InputError, RunError) as error:
        if stop := stop_in(error):
            checkpoint.record_stop(stop)
        raise
