"""No starts at all: the user's function draws its own from the seed that it is given."""

from dataclasses import dataclass, field

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.starts.base import Starts
from harness.storage.codec import stored


@stored("starts", "none")
@dataclass(frozen=True, eq=False, kw_only=True)
class NoStarts(Starts):
    """Each start is an empty row. No safe set is made of them, so `support` is never read."""

    kind: str = "none"
    words: str = "whatever the function draws for itself"
    support: Boxes = field(default_factory=lambda: Boxes([0], [0]))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.empty((count, 0))

    def within(self, what: str) -> str:
        return self.words
