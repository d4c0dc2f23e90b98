"""A recipe names one kind for each aspect of a system. Hypothesis composes them.

To add a kind, write a function under `@kind` in `kinds/`. It is then tested alone and in
combinations. If it needs a new argument of `GymSystem`, also say in `loop.py` what that means.
"""

from collections.abc import Callable
from typing import NamedTuple

from hypothesis import assume
from hypothesis import strategies as st

from tests.reference.known_faults import KNOWN_FAULTS
from tests.reference.system import System

# In the order in which they edit a system. The first kind of each is its plainest.
ASPECTS = (
    *("actions", "observations", "precision", "carried", "parameters"),
    *("wrapper", "outer_wrapper"),
    *("angle", "outside", "failure_set", "ending", "whole_run"),
    *("roles", "subject", "tester"),
    *("stress", "warm_up"),
    *("starts", "setting", "simulator", "copies"),
)
KINDS = {aspect: {} for aspect in ASPECTS}


class Kind(NamedTuple):
    aspect: str
    name: str
    edit: Callable[[System], None]
    only_with: dict[str, list[str]]
    never_with: dict[str, list[str]]

    def allows(self, other):
        is_wanted = other.name in self.only_with.get(other.aspect, [other.name])
        return is_wanted and other.name not in self.never_with.get(other.aspect, [])


def kind(aspect, *, name=None, only_with=None, never_with=None):
    """Register a function that edits a `System`.

    `only_with` and `never_with` name kinds of other aspects, and are for combinations that mean
    nothing. Those that the harness gets wrong belong in `known_faults.py`.
    """

    def register(edit):
        new = Kind(aspect, name or edit.__name__, edit, only_with or {}, never_with or {})
        assert KINDS[aspect].setdefault(new.name, new) is new, f"two kinds are named {new.name}"
        return edit

    return register


def every_kind():
    return [each for kinds in KINDS.values() for each in kinds.values()]


def can_be_generated(new, chosen=()):
    names = {each.aspect: each.name for each in (new, *chosen)}
    go_together = all(new.allows(each) and each.allows(new) for each in chosen)
    return go_together and not any(fault.is_in(names) for fault in KNOWN_FAULTS)


@st.composite
def recipes_around(draw, first):
    """`first`, and for each other aspect a kind that goes with all those so far."""
    chosen = [first]
    for aspect in ASPECTS:
        if aspect != first.aspect:
            fit = [each for each in KINDS[aspect].values() if can_be_generated(each, chosen)]
            assume(fit)
            # Half stay plain, or most systems would hold something that is refused.
            chosen.append(draw(st.sampled_from(fit)) if draw(st.booleans()) else fit[0])
    return {each.aspect: each.name for each in chosen if each.name != _plainest(each.aspect)}


def build(recipe):
    """A new system, which shares no object, closure, global or class of its own with another."""
    system = System()
    for aspect in ASPECTS:
        KINDS[aspect][recipe.get(aspect, _plainest(aspect))].edit(system)
    return system


def _plainest(aspect):
    return next(iter(KINDS[aspect]))
