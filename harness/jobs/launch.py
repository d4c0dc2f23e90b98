"""From the user's arguments to a finished job: checked first, then checkpointed and saved."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from harness.checks.after_job import CHECK_DIED, stops_kept, unless_failure_was_seen
from harness.checks.before_job import CheckResult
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
Part = TypeVar("Part")

_SKIPPED = caveat(
    "no-check", "The check that runs are fresh and independent was skipped (check=False)."
)


def require_system(system: Any) -> None:
    if not isinstance(system, System):
        raise InputError(
            f"system must be a harness.GymSystem, not {type(system).__name__}. {route_for(system)}"
        )


def set_up(system: System, testers: Mapping[str, Any], execution: Execution) -> Simulator:
    require_system(system)
    return kind_of(system).simulator(system, testers, execution)


def set_up_one(system: System, tester: Any, execution: Execution) -> tuple[Simulator, str]:
    """A simulator for one tester, and the name it goes by."""
    simulator = set_up(system, {"": tester}, execution)
    name = tester.name if isinstance(tester, Named) else name_of(simulator.testers[""])
    simulator.testers = {name: simulator.testers[""]}
    return simulator, name


def identify(simulator: Simulator) -> dict[str, Any]:
    """What, besides a job's own settings, its outcomes depend on."""
    return {
        "system": simulator.system.identity,
        "failure set": fingerprint(encode(simulator.system.domain.failure, {})),
        "testers": [[name, fingerprint(tester)] for name, tester in simulator.testers.items()],
        "on_fault": simulator.faults.on_fault,
        "time_limit": simulator.faults.time_limit,
        "check": simulator.faults.check,
        "one run at a time": simulator.largest_batch == 1,
    }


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
    return launch_each(
        {"": simulator},
        lambda _, earlier_work: job(earlier_work),
        lambda results: results[0],
        lambda: {**settings, **identify(simulator)},
        str([settings.get(key) for key in ("job", "seed", "members")]),
        execution,
        can_go_on=can_go_on,
        earlier=earlier,
        tries_random_actions=tries_random_actions,
        notes=notes,
    )


def launch_each(
    simulators: Mapping[str, Simulator],
    job: Callable[[str, EarlierWork], Job[Part]],
    assemble: Callable[[list[Part]], T],
    settings: Callable[[], Mapping[str, Any]],
    name: str,
    execution: Execution,
    *,
    can_go_on: bool = False,
    earlier: Sequence[Traces] = (),
    tries_random_actions: bool = True,
    notes: Sequence[Note] = (),
) -> T:
    """A job for each scope, such as the subjects of a study, with one folder and one result.

    Its `name` chooses the runs of the check. If it `can_go_on`, its folder takes a larger budget.
    `earlier` are the failing runs of a result that it builds on, which must come out as they did.
    If no run fails and it `tries_random_actions`, a few more are made, beyond its budget.
    The result gets the `notes`, even if it was already stored.
    """
    with ExitStack() as held:
        folder, digests = _open(held, simulators, settings, execution, can_go_on)
        parts, doubts, done, noticed = [], [*notes], [], held.enter_context(stops_kept(folder))
        for scope, simulator in simulators.items():
            with Runner(simulator, execution, scope) as runner:
                kind, (checked, earlier_work) = (
                    kind_of(simulator.system),
                    _check(runner, name, execution),
                )
                if earlier and kind.failures_differ(runner, checked, [*earlier], all_failed=True):
                    raise InputError(
                        "learned is a result of another system: its failing runs come out "
                        "differently on this one"
                    )
                if folder is not None:
                    digest = digests[scope]
                    doubts += kind.compare_with_folder(runner, checked, digest, folder, scope)
                if folder is None or folder.finished is None:
                    done.append(after := kind.after_job(runner, checked, scope))
                    parts.append(_drive(runner, partial(job, scope), earlier_work, folder, scope))
                    noticed += after.notes(folder)
                    if tries_random_actions:
                        after.provoke_failure(folder)

        def assembled() -> T:
            return _noted(assemble(parts), noticed + unless_failure_was_seen(done, folder))

        return _finished(assembled, doubts, folder, execution)


def launch_together(
    simulators: Mapping[str, Simulator],
    job: Callable[[dict[str, Runner], dict[str, EarlierWork]], Job[T]],
    settings: Callable[[], Mapping[str, Any]],
    name: str,
    execution: Execution,
) -> T:
    """One job on several simulators, each of whose requests names its `scope`.

    Its folder takes a larger budget, and the job is then given the `earlier` result to go on from.
    It gets the stored outcomes of each request that it makes again, so it must be valid however
    far it is taken.
    """
    with ExitStack() as held:
        folder, digests = _open(held, simulators, settings, execution, can_go_on=True)
        runners, earlier_work_by_scope, doubts, afters = {}, {}, [], []
        resumed = held.enter_context(stops_kept(folder))
        for scope, simulator in simulators.items():
            runners[scope] = held.enter_context(Runner(simulator, execution, scope))
            simulator.record_controllers()  # before another's runs can change them
        for scope, runner in runners.items():
            kind = kind_of(runner.simulator.system)
            checked, earlier_work_by_scope[scope] = _check(runner, name, execution)
            if folder is not None:
                doubts += kind.compare_with_folder(runner, checked, digests[scope], folder, scope)
                digest = digest_for_pairs(folder, scope)
                earlier_work_by_scope[scope] = replace(
                    earlier_work_by_scope[scope], result=folder.earlier, digest=digest
                )
            afters.append(kind.after_job(runner, checked, scope))

        def routed() -> T:
            result = _route(
                job(runners, earlier_work_by_scope), runners, folder.checkpoint if folder else None
            )
            notes = [note for after in afters for note in after.notes(folder)]
            for after in afters:
                after.provoke_failure(folder)
            return _noted(result, resumed + notes + unless_failure_was_seen(afters, folder))

        return _finished(routed, doubts, folder, execution)


def _open(
    held: ExitStack,
    simulators: Mapping[str, Simulator],
    settings: Callable[[], Mapping[str, Any]],
    execution: Execution,
    can_go_on: bool,
) -> tuple[JobFolder | None, dict[str, str]]:
    """The folder, if there is one, and a digest of each simulator before it has run."""
    folder, digests = None, dict.fromkeys(simulators, "")
    if execution.out is not None:
        digests = {scope: thorough_digest(each) for scope, each in simulators.items()}
        folder = JobFolder(
            execution.out, settings(), overwrite=execution.overwrite, can_go_on=can_go_on
        )
        held.enter_context(closing(folder))
    held.enter_context(closing(ProgressBar(execution.progress)))  # one count for all scopes
    return folder, digests


def _finished(
    make: Callable[[], T], doubts: list[Note], folder: JobFolder | None, execution: Execution
) -> T:
    if folder is not None and folder.finished is not None:
        if execution.progress:
            print(f"{execution.out} already holds this job's result.", file=sys.stderr)
        return _noted(folder.finished, doubts)
    result = _noted(make(), doubts)
    if folder is not None:
        folder.finish(result)
    return result


def _check(
    runner: Runner, job: str, execution: Execution
) -> tuple[dict[str, CheckResult], EarlierWork]:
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
        raise RunError(f"a run killed its worker{hang}, in the check before the job") from None
    runner.simulator.isolation = {name: each.isolation for name, each in checked.items()}
    notes = dict.fromkeys(note for each in checked.values() for note in each.notes)
    return checked, EarlierWork(
        {name: each.runs for name, each in checked.items()}, [*notes, *assumed]
    )


def _drive(
    runner: Runner,
    job: Callable[[EarlierWork], Job[Part]],
    earlier_work: EarlierWork,
    folder: JobFolder | None,
    scope: str,
) -> Part:
    while folder is not None and (checkpoint := folder.checkpoint) is not None:
        try:
            inheriting = job(earlier_work.inheriting(folder, scope))
            return runner.drive(inheriting, Recording(checkpoint, scope))
        except Diverged:
            checkpoint.restart(scope)
    return runner.drive(job(earlier_work))


def _route(job: Job[T], runners: Mapping[str, Runner], checkpoint: Checkpoint | None) -> T:
    def ask(request: Request) -> Job[Outcomes]:
        return (yield replace(request, is_optional=True))  # so other stored requests do no harm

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
