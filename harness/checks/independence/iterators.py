"""An iterator cannot be put back, and once it has run out it looks like no memory at all."""

from typing import Any

from harness.checks.independence.carry_over import named
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.testers.adapters import own_reset
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption


def lasting_iterators(subject: Any) -> list[str]:
    """Those that no `reset()` can make anew."""
    return [] if own_reset(subject) else HiddenState({"subject": subject}).iterators


def refuse_lasting_iterators(subject: Any, use: str) -> None:
    """For a subject that is run before any job, where the check cannot see it run out."""
    if names := lasting_iterators(subject):
        raise InputError(
            f"{use} would use up the iterator {named(names)}; make it anew in a reset() method"
        )


def assumed_of(names: list[str]) -> Note:
    text = (
        f"The iterator {named(names)} goes on from run to run. No run showed it to matter, so it "
        "was taken not to; if it does, make it anew in a reset() method."
    )
    return assumption("lasting-iterator", text, names=names)
