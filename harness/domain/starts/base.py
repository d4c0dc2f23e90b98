"""The base class of every distribution of starts."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.rejection import MOST_PROPOSALS_PER_STATE
from harness.domain.starts.normal_coordinates import NormalCoordinates
from harness.domain.starts.parameters import Parameters
from harness.storage.codec import NOT_STORED
from harness.utils.errors import InputError
from harness.utils.notes import Note
from harness.utils.seeding import run_seeds

Accept = Callable[[np.ndarray], np.ndarray]  # states (n, d) -> (n,) bool

UNFAILED = "the states that have not failed"


@dataclass(frozen=True, eq=False, kw_only=True)
class Starts:
    """A distribution of starts. Safe sets keep within its `support`: nothing else is tested."""

    kind: str  # which class is stored
    words: str  # they complete "its start is ..."
    support: Boxes
    _notes: tuple[Note, ...] = field(default=(), metadata=NOT_STORED)
    _tally: Counter[str] = field(default_factory=Counter, metadata=NOT_STORED)
    _has_users_box: bool = field(default=False, metadata=NOT_STORED)
    _declared: Parameters | None = field(default=None, metadata=NOT_STORED)

    are_seeds: ClassVar[bool] = False  # a start comes from a seeded reset, and cannot be chosen
    can_be_moved: ClassVar[bool] = False  # a search may run any state of the support
    are_flat: ClassVar[bool] = False  # the distribution is uniform over the support
    support_is_estimated: ClassVar[bool] = False  # from a sample of the starts
    most_draws_for_a_start: ClassVar[int] = MOST_PROPOSALS_PER_STATE  # from a set, on average

    @property
    def are_cut_to_the_box(self) -> bool:
        """Whether draws that fall outside the user's box are dropped."""
        return False

    @property
    def has_users_box(self) -> bool:
        """Whether the user's own box limits every set. Other boxes only describe a sample."""
        return self._has_users_box

    @property
    def declared(self) -> Parameters | None:
        """The parameters' ranges as the user gave them. A box from a sample may be narrower."""
        return self._declared

    def given_with(self, box: Boxes | None, parameters: Parameters) -> Self:
        return replace(self, _has_users_box=box is not None, _declared=parameters)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What had to be assumed in reading them."""
        return self._notes

    def noted(self, note: Note) -> Self:
        return replace(self, _notes=(*self._notes, note))

    def tally(self) -> Counter[str]:
        """Counts of the draws so far, such as how many were cut or never run."""
        return self._tally.copy()

    def notes_on(self, tally: Counter[str], runs: int) -> list[Note]:
        """The notes for a job that made `runs` runs, and whose draws `tally` counts."""
        return []

    def propose(self, rng: np.random.Generator, count: int, accept: Accept) -> np.ndarray:
        """Those of about `count` i.i.d. draws that are accepted."""
        states = self.draw(rng, count)
        return states[accept(states)]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """I.i.d. draws. Starts that were loaded from a folder or read from logs have none."""
        raise InputError("these starts cannot be drawn without the system that they belong to")

    def normal_coordinates(self) -> NormalCoordinates | None:
        """These starts as a function of standard normal variables, if they can be written so."""
        return None

    def seeds_for(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A seed for a run from each of these starts, which were just drawn."""
        return run_seeds(rng, len(starts))

    def affordable(self, count: int, epsilon: float) -> int:
        """How many starts, of `count` at most, can be afforded to measure the size of a set."""
        return count

    def warm_ups(self) -> Counter[str]:
        """Counts of how the warm-ups that were made for these starts have ended."""
        return Counter()

    def within(self, what: str) -> str:
        """Their distribution within `what`, in words."""
        return f"{self.words}, given that it is in {what}"


def starts_as_printed(within: str) -> str:
    """The words of `Starts.within`, which are stored and so cannot change, to follow "starts"."""
    unfailed = ", leaving out any that have already failed"
    return (
        within.replace(f"uniform over {UNFAILED}", f"drawn uniformly{unfailed}")
        .replace(f", given that it is in {UNFAILED}", unfailed)
        .replace(", given that it is in ", ", keeping only those in ")
    )
