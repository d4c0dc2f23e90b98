"""Compares each later subject of a study with its first, under each tester."""

from collections.abc import Mapping
from typing import Any

from harness.execution.options import Execution
from harness.jobs.compare.change import Change
from harness.jobs.compare.compare import compare_versions
from harness.jobs.compare.fairness import refuse_other_tests
from harness.jobs.compare.pairs import NEW, OLD
from harness.simulation.testers.protocol import Named
from harness.storage.folder import CHANGES_FOLDER
from harness.systems.gym_system import GymSystem
from harness.utils.errors import InputError
from harness.utils.notes import Note, caveat


def changes_among(
    systems: Mapping[str, GymSystem],
    testers: Mapping[str, Mapping[str, Any]],
    settings: Mapping[str, Any],
    execution: Execution,
) -> tuple[list[Change], list[Note]]:
    """`testers` are by subject. Also returns why any subject could not be compared."""
    (first, *later), changes, notes = systems, list[Change](), []
    for subject in later:
        versions, labels = {OLD: systems[first], NEW: systems[subject]}, {OLD: first, NEW: subject}
        try:
            refuse_other_tests(*versions.values())
        except InputError as error:
            notes.append(
                caveat(f"uncompared {subject}", f"'{subject}' against '{first}': {error}.")
            )
            continue
        for tester in map(Named._make, testers[subject].items()):
            out = execution.out and execution.out / CHANGES_FOLDER / str(len(changes))
            given = {**settings, **dict(execution), "out": out}
            changes.append(compare_versions(versions, labels, tester, given))
    return changes, notes
