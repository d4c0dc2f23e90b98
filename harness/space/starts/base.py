"""What every kind of starts can do."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harness.base.errors import InputError
from harness.base.seeding import run_seeds
from harness.space.regions import Boxes

Accept = Callable[[np.ndarray], np.ndarray]  # states (n, d) -> (n,) bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Starts:
    """A distribution of starts. Safe sets keep within its `support`: nothing else is tested."""

    kind: str  # which class is stored
    words: str  # to follow "its start is"
    support: Boxes

    are_seeds: ClassVar[bool] = False  # a start is only what a seed gave, and cannot be chosen
    can_be_moved: ClassVar[bool] = False  # any state of the support can happen
    are_flat: ClassVar[bool] = False  # and all of them are equally likely
    are_cut_to_the_box: ClassVar[bool] = True  # a draw that is outside it is dropped

    def propose(self, rng: np.random.Generator, count: int, accept: Accept) -> np.ndarray:
        """Those of about `count` i.i.d. draws that are accepted."""
        states = self.draw(rng, count)
        return states[accept(states)]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Loaded starts have lost their code, and logged ones never had any."""
        raise InputError("these starts cannot be drawn without the system that they are of")

    def seeds_for(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A seed for a run from each of these starts, which were just drawn."""
        return run_seeds(rng, len(starts))

    def affordable(self, count: int, epsilon: float) -> int:
        """How many of `count` starts to draw, for measuring shares."""
        return count

    def warm_ups(self) -> Counter[str]:
        """How all those that were made for these starts so far have ended."""
        return Counter()

    def within(self, what: str) -> str:
        """Their distribution within `what`, in words."""
        return f"{self.words}, given that it is in {what}"
