"""Refuses to resume or reuse a folder whose runs came from another system or tester.

The folder's trial runs are compared with those that the check has just made, and a few of its
failing runs are played back.
"""

from itertools import islice

from harness.checks.check_result import CheckResult
from harness.checks.folders.reference import Reference, failing_runs_differ
from harness.execution.request import Traces
from harness.execution.runner import Runner
from harness.storage.job_folder import ADVICE, JobFolder
from harness.utils.errors import InputError
from harness.utils.notes import Note, caveat

_OLDER_FOLDER = caveat(
    "older-folder",
    "This folder is from an older release, which kept too little of its runs, so it could not be "
    "checked in full against the present system and testers.",
).with_warning(
    "runs were reused from an older folder, and could not be shown to be of the present system."
)
_ONLY_DIGEST = caveat(
    "only-digest",
    "Stored runs could not be run again and compared, so only a digest says that the system and "
    "testers are those of this folder.",
).with_warning("stored runs were reused, and could not be shown to be of the present system.")
_PARTS_WITH_FAILURES = 50  # how many of a checkpoint's first tasks are searched for failing runs


def compare_with_folder(
    runner: Runner, checked: dict[str, CheckResult], digest: str, folder: JobFolder, scope: str
) -> list[Note]:
    """Raise if the stored runs come out differently now. Returns notes on what was not checked."""
    simulator, checkpoint = runner.simulator, folder.checkpoint
    runs = {name: each.reference for name, each in checked.items() if each.reference is not None}
    now, before = Reference(runs, digest, True), folder.references().get(scope)
    is_older = before is None if checkpoint is None else checkpoint.history(scope).from_format_1
    if checkpoint is None:
        failures = folder.finished.failing_runs(scope)
    else:
        failures = [
            part.traces for part in islice(checkpoint.outcomes(scope), _PARTS_WITH_FAILURES)
        ]
    differs = before is not None and now.differs_from(before, simulator)
    differs = differs or failures_differ(runner, checked, failures, is_older)
    if checkpoint is not None and before is None:
        # The release that wrote format 1 did not restore hidden state between runs. If this system
        # has any, the stored outcomes cannot be used as evidence.
        if is_older and (differs or any(each.has_hidden_state for each in checked.values())):
            checkpoint.restart(scope)
        folder.keep_reference(scope, now)
    elif differs:
        raise InputError(
            f"{folder.path} holds runs that come out differently now, so the system or a tester "
            f"has changed; {ADVICE}"
        )
    if is_older:
        return [_OLDER_FOLDER]
    return [_ONLY_DIGEST] if before is not None and runs.keys() != simulator.testers.keys() else []


def digest_for_pairs(folder: JobFolder, scope: str) -> str:
    """The digest that seeded the folder's comparison, so that resuming draws the same pairs."""
    reference = folder.references().get(scope)
    return reference.digest if reference and reference.digest_seeds_pairs else ""


def failures_differ(
    runner: Runner,
    checked: dict[str, CheckResult],
    failures: list[Traces],
    is_older: bool = False,
    all_failed: bool = False,
) -> bool:
    """Whether any of these stored failing runs comes out differently when it is played back."""
    if not checked:
        return False
    isolation = dict(runner.simulator.isolation)
    first = next(iter(checked.items()))
    differs = runner.call(failing_runs_differ, *first, failures, is_older, all_failed)
    runner.simulator.isolation = isolation
    return differs
