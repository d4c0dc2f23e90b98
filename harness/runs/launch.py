"""From the user's arguments to a finished job, checkpointed and saved if they gave a folder."""

import sys
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, TypeVar

from harness.base.errors import InputError
from harness.base.fingerprint import fingerprint
from harness.runs.execution import Execution
from harness.runs.request import Job
from harness.runs.rig import Rig
from harness.runs.runner import Runner
from harness.storage.folder import Saved
from harness.storage.journal import Journal
from harness.storage.workspace import Workspace
from harness.systems.gym_system import GymSystem
from harness.systems.testers import Named, as_tester, name_of

T = TypeVar("T", bound=Saved)


def set_up(system: GymSystem, testers: Mapping[str, Any], execution: Execution) -> Rig:
    if not isinstance(system, GymSystem):
        raise InputError(f"system must be a harness.GymSystem, not {type(system).__name__}")
    ready = {name: as_tester(tester, system) for name, tester in testers.items()}
    return Rig(system, ready, execution)


def set_up_one(system: GymSystem, tester: Any, execution: Execution) -> tuple[Rig, str]:
    """A rig for one tester, and the name it goes by."""
    rig = set_up(system, {"": tester}, execution)
    name = tester.name if isinstance(tester, Named) else name_of(rig.testers[""])
    rig.testers = {name: rig.testers[""]}
    return rig, name


def identify(rig: Rig) -> dict[str, Any]:
    """What, besides a job's own settings, its outcomes depend on."""
    return {
        "system": rig.system.identity,
        "testers": [[name, fingerprint(tester)] for name, tester in rig.testers.items()],
        "on_fault": rig.faults.on_fault,
        "one run at a time": rig.batch_size == 1,
    }


def launch(rig: Rig, job: Job[T], settings: Mapping[str, Any], execution: Execution) -> T:
    def work(journal: Journal | None) -> T:
        return Runner(rig, execution, journal).drive(job)

    return in_workspace(work, lambda: {**settings, **identify(rig)}, execution)


def in_workspace(
    work: Callable[[Journal | None], T],
    settings: Callable[[], Mapping[str, Any]],
    execution: Execution,
) -> T:
    if execution.out is None:
        return work(None)
    with closing(Workspace(execution.out, settings(), overwrite=execution.overwrite)) as workspace:
        if workspace.finished is not None:
            if execution.progress:
                print(f"{execution.out} already holds this job's result.", file=sys.stderr)
            return workspace.finished
        result = work(workspace.journal)
        workspace.finish(result)
        return result
