"""What every job has in common, from the user's arguments to a stored result.

A job itself only asks for runs and reads their outcomes. This module does the rest, in order: it
opens the folder, checks the system, checks that any stored runs belong to it, drives the job with a
checkpoint, checks again, and stores the result. Most jobs just call `launch`.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from harness.checks.after_job import CHECK_DIED, AfterJob, noting_where_nothing_failed, stops_kept
from harness.checks.check_result import CheckResult
from harness.checks.folders.folder_check import digest_for_pairs
from harness.checks.folders.reference import thorough_digest
from harness.checks.kinds import kind_of
from harness.execution.earlier_work import EarlierWork
from harness.execution.executors import WorkerLost
from harness.execution.job_result import JobResult
from harness.execution.options import Execution
from harness.execution.progress import ProgressBar
from harness.execution.request import Job, Outcomes, Request, Traces
from harness.execution.resuming import Diverged, Recording
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.simulation.environments.unsupported import route_for
from harness.simulation.system import System
from harness.simulation.testers.protocol import Named, name_of
from harness.storage.checkpoint import Checkpoint
from harness.storage.codec import encode
from harness.storage.job_folder import JobFolder
from harness.utils.errors import InputError, RunError
from harness.utils.fingerprint import fingerprint
from harness.utils.notes import Note, caveat

T = TypeVar("T", bound=JobResult)

_SKIPPED = caveat(
    "no-check", "The check that runs are fresh and independent was skipped (check=False)."
).with_warning("it was not checked that the runs are independent (check=False).")


def require_system(system: Any) -> None:
    if not isinstance(system, System):
        raise InputError(
            f"system must be a harness.GymSystem, not {type(system).__name__}. {route_for(system)}"
        )


def set_up(system: System, testers: Mapping[str, Any], execution: Execution) -> Simulator:
    """A simulator of the right kind for this system, with the testers as the user gave them."""
    require_system(system)
    return kind_of(system).simulator(system, testers, execution)


def set_up_one(system: System, tester: Any, execution: Execution) -> tuple[Simulator, str]:
    """A simulator with a single tester, and that tester's name."""
    simulator = set_up(system, {"": tester}, execution)
    name = tester.name if isinstance(tester, Named) else name_of(simulator.testers[""])
    simulator.testers[name] = simulator.testers.pop("")
    return simulator, name


def identify(simulator: Simulator) -> dict[str, Any]:
    """Everything about a simulator that a job's outcomes depend on. Folders store these keys."""
    return {
        "system": simulator.system.identity,
        "failure set": fingerprint(encode(simulator.system.domain.failure, {})),
        "testers": [[name, fingerprint(tester)] for name, tester in simulator.testers.items()],
        "on_fault": simulator.faults.on_fault,
        "time_limit": simulator.faults.time_limit,
        "check": simulator.faults.check,
        "one run at a time": simulator.largest_batch == 1,
    }


def identify_all(simulators: Iterable[Simulator]) -> dict[str, str]:
    """As `identify`, with one digest for each key that covers all of the simulators."""
    each = [identify(simulator) for simulator in simulators]
    return {key: fingerprint([identity[key] for identity in each]) for key in each[0]}


def launch(
    simulator: Simulator,
    job: Callable[[EarlierWork], Job[T]],
    settings: Mapping[str, Any],
    execution: Execution,
    *,
    can_go_on: bool = False,
    earlier: Sequence[Traces] = (),
    tries_random_actions: bool = True,
    notes: Sequence[Note] = (),
) -> T:
    """Run a job on one simulator, and return its result.

    `settings` are the job's own, to which the simulator's identity is added. See `launching` and
    `Launch` for the keyword arguments.
    """
    name = str([settings.get(key) for key in ("job", "seed", "members")])

    def identity() -> dict[str, Any]:
        return {**settings, **identify(simulator)}

    with launching({"": simulator}, identity, name, execution, can_go_on=can_go_on) as launched:
        result: T = launched.run(
            "", job, earlier=earlier, tries_random_actions=tries_random_actions
        )
        return launched.finish(lambda: result, notes)


@contextmanager
def launching(
    simulators: Mapping[str, Simulator],
    identity: Callable[[], Mapping[str, Any]],
    name: str,
    execution: Execution,
    *,
    can_go_on: bool = False,
) -> Iterator["Launch"]:
    """Open and lock the job's folder, if it has one, for the duration of the block.

    Args:
        simulators: By scope. A scope is a name that keeps one simulator's runs apart from the
            others' in the folder, such as a subject of a study, or "old" and "new".
        identity: Returns everything that the result depends on. A folder that was made with
            another identity is refused. It is called only if there is a folder.
        name: Seeds the trial runs of the check before the job.
        execution: How the runs are carried out, and where they are stored.
        can_go_on: Whether a finished folder may be continued with a larger `max_runs`.
    """
    with ExitStack() as held:
        folder, digests = None, {}
        if execution.out is not None:
            # The digests are taken now, because runs may change a controller's data.
            digests = {scope: thorough_digest(each) for scope, each in simulators.items()}
            folder = JobFolder(
                execution.out, identity(), overwrite=execution.overwrite, can_go_on=can_go_on
            )
            held.enter_context(closing(folder))
        held.enter_context(closing(ProgressBar(execution.progress)))  # one count for all scopes
        notes_on_stops = held.enter_context(stops_kept(folder))
        yield Launch(simulators, name, execution, folder, digests, notes_on_stops)


class Launch:
    """A job in progress. Call `run` for each scope, or `run_together` once, and then `finish`.

    If the folder already holds the result, the first two only make the checks, and return None.
    """

    def __init__(
        self,
        simulators: Mapping[str, Simulator],
        name: str,
        execution: Execution,
        folder: JobFolder | None,
        digests: Mapping[str, str],
        notes_on_stops: Sequence[Note],
    ) -> None:
        self._simulators, self._name, self._execution = simulators, name, execution
        self._folder, self._digests = folder, digests
        self._stored_result = folder.finished if folder else None
        self._after_jobs: list[AfterJob] = []
        self._notes_on_runs = [*notes_on_stops]
        self._notes_on_folder: list[Note] = []

    def run(
        self,
        scope: str,
        job: Callable[[EarlierWork], Job[Any]],
        *,
        earlier: Sequence[Traces] = (),
        tries_random_actions: bool = True,
    ) -> Any:
        """Check one simulator, run a job on it, and return what the job returns.

        Args:
            scope: Which simulator.
            job: Makes the job. It is called again if a checkpoint no longer matches the job.
            earlier: The failing runs of a result that this job builds on. They must still fail.
            tries_random_actions: If no run fails, whether to make a few more with random actions,
                outside the budget, to see whether the failure rule can fire at all.
        """
        folder = self._folder
        with Runner(self._simulators[scope], self._execution, scope) as runner:
            earlier_work = self._check(runner, scope, earlier)
            if self._stored_result is not None:
                return None
            if folder is None:
                result = runner.drive(job(earlier_work))
            else:
                result = _drive_with_checkpoint(runner, job, earlier_work, folder, scope)
            self._check_afterwards(self._after_jobs[-1:], tries_random_actions)
            return result

    def run_together(
        self, job: Callable[[dict[str, Runner], dict[str, EarlierWork]], Job[Any]]
    ) -> Any:
        """Check all of the simulators, and run one job whose requests each name their `scope`.

        If the folder is continued with a larger budget, the job finds its earlier result in
        `EarlierWork.result`. Any request that it repeats is answered from the checkpoint, so its
        statistical tests must stay valid however long it is continued.
        """
        folder, runners, earlier_work = self._folder, {}, {}
        with ExitStack() as held:
            for scope, simulator in self._simulators.items():
                runners[scope] = held.enter_context(Runner(simulator, self._execution, scope))
                simulator.record_controllers()  # they may share objects, so do this before any run
            for scope, runner in runners.items():
                earlier_work[scope] = self._check(runner, scope)
                if folder is not None:
                    digest = digest_for_pairs(folder, scope)
                    earlier_work[scope] = replace(
                        earlier_work[scope], result=folder.earlier, digest=digest
                    )
            if self._stored_result is not None:
                return None
            checkpoint = folder.checkpoint if folder else None
            result = _drive_on_several(job(runners, earlier_work), runners, checkpoint)
            self._check_afterwards(self._after_jobs, tries_random_actions=True)
            return result

    def finish(self, make_result: Callable[[], T], notes: Sequence[Note] = ()) -> T:
        """The stored result if there is one, and otherwise a new one, which is then stored.

        Either way it gets these `notes`, and those on what could not be checked of the folder.
        """
        folder, notes = self._folder, [*notes, *self._notes_on_folder]
        if self._stored_result is not None:
            if self._execution.progress:
                print(f"{self._execution.out} already holds this job's result.", file=sys.stderr)
            return _noted(self._stored_result, notes)
        result = _noted(make_result(), self._notes_on_runs)
        result = _noted(noting_where_nothing_failed(result, self._after_jobs, folder), notes)
        if folder is not None:
            folder.finish(result)
        return result

    def _check(self, runner: Runner, scope: str, earlier: Sequence[Traces] = ()) -> EarlierWork:
        """Check the simulator itself, and then that any stored runs were made by it."""
        kind, folder = kind_of(runner.simulator.system), self._folder
        checked, earlier_work = _check_simulator(runner, self._name, self._execution)
        if earlier and kind.failures_differ(runner, checked, [*earlier], all_failed=True):
            raise InputError(
                "learned is a result of another system: its failing runs come out differently on "
                "this one. Give a result of this system, or leave learned out."
            )
        if folder is not None:
            digest = self._digests[scope]
            self._notes_on_folder += kind.compare_with_folder(
                runner, checked, digest, folder, scope
            )
        self._after_jobs.append(kind.after_job(runner, checked, scope))
        return earlier_work

    def _check_afterwards(self, after_jobs: list[AfterJob], tries_random_actions: bool) -> None:
        for after in after_jobs:
            self._notes_on_runs += after.notes(self._folder)
        if tries_random_actions:
            for after in after_jobs:
                after.provoke_failure(self._folder)


def _check_simulator(
    runner: Runner, job: str, execution: Execution
) -> tuple[dict[str, CheckResult], EarlierWork]:
    """Make the check before the job for each tester, and apply the isolation that it chose."""
    kind = kind_of(runner.simulator.system)
    assumed = list(kind.assumptions(runner, execution))
    if not execution.check:
        return {}, EarlierWork(notes=[_SKIPPED, *assumed])
    try:
        testers = runner.simulator.testers
        checked = {name: runner.call(kind.before_job, name, job) for name in testers}
    except WorkerLost:
        if execution.on_fault == "fail":
            return {}, EarlierWork(notes=[CHECK_DIED, *assumed])
        limit = execution.time_limit
        hang = f" or passed its time limit of {limit:g} s" if limit else ""
        raise RunError(
            f"a run killed its worker{hang}, in the check before the job. To count such runs as "
            "failures and go on, give on_fault='fail'."
        ) from None
    runner.simulator.isolation = {name: each.isolation for name, each in checked.items()}
    notes = dict.fromkeys(note for each in checked.values() for note in each.notes)
    return checked, EarlierWork(
        {name: each.runs for name, each in checked.items()}, [*notes, *assumed]
    )


def _drive_with_checkpoint(
    runner: Runner,
    job: Callable[[EarlierWork], Job[Any]],
    earlier_work: EarlierWork,
    folder: JobFolder,
    scope: str,
) -> Any:
    """Run the job, and begin it again if it stops asking for the runs that its checkpoint holds."""
    checkpoint = folder.checkpoint
    assert checkpoint is not None  # the folder is unfinished
    while True:
        try:
            resumed = job(earlier_work.inheriting(folder, scope))
            return runner.drive(resumed, Recording(checkpoint, scope))
        except Diverged:
            checkpoint.restart(scope)


def _drive_on_several(
    job: Job[T], runners: Mapping[str, Runner], checkpoint: Checkpoint | None
) -> T:
    """Run a job, and send each of its requests to the runner for that request's scope."""

    def ask(request: Request) -> Job[Outcomes]:
        # A request that is not optional would raise `Diverged` if the checkpoint held others, such
        # as those of an earlier job with a smaller budget.
        return (yield replace(request, is_optional=True))

    recordings = {scope: Recording(checkpoint, scope) for scope in runners} if checkpoint else {}
    try:
        request = next(job)
        while True:
            scope = request.scope
            request = job.send(runners[scope].drive(ask(request), recordings.get(scope)))
    except StopIteration as finished:
        return finished.value


def _noted(result: T, notes: list[Note]) -> T:
    for note in dict.fromkeys(notes):
        result = result.noted(note)
    return result
