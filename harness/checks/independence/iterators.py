"""Deals with controllers that hold an iterator, such as a cycle of scripted actions.

An iterator cannot be rewound between runs. Once it is exhausted, all runs agree with each other, so
it could also pass the check for repeatable runs.
"""

from typing import Any

from harness.checks.independence.trial_runs import named
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.testers.adapters import own_reset
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption


def lasting_iterators(subject: Any) -> list[str]:
    """The names of the subject's iterators, unless it has a `reset()` that can make them anew."""
    return [] if own_reset(subject) else HiddenState({"subject": subject}).iterators


def refuse_lasting_iterators(subject: Any, use: str) -> None:
    """For a `use` that runs the subject before any job, where no check would see one run out."""
    if names := lasting_iterators(subject):
        raise InputError(
            f"{use} would use up the iterator {named(names)}. Create it in a reset() method, so "
            "that each run gets a new one."
        )


def note_on_iterators(names: list[str]) -> Note:
    text = (
        f"The iterator {named(names)} continues from one run to the next. It affected none of the "
        "trial runs, so it was assumed not to matter. If it does, create it in a reset() method."
    )
    return assumption("lasting-iterator", text, names=names)
