"""The parameters that `vary` adds to a start, as further dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harness.domain.whole_steps import made_whole
from harness.utils.display import listed
from harness.utils.errors import InputError


@dataclass(frozen=True, eq=False)
class Parameters:
    """What varies from run to run, and is fixed within one."""

    names: list[str]
    low: np.ndarray
    high: np.ndarray
    whole: Sequence[int] = ()  # those that take only whole values

    @classmethod
    def of(cls, vary: Any) -> Self:
        try:
            low, high = (
                np.array(list((vary or {}).values()), dtype=float).reshape(len(vary or {}), 2).T
            )
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"vary must be as {{'mass': (0.5, 2.0)}}, not {vary!r}") from None
        if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
            raise InputError(f"each range in vary must be finite, and low to high: {vary!r}")
        return cls(list(map(str, vary or {})), low, high)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        values = rng.uniform(self.low, self.high, (count, len(self.names)))
        return made_whole(values, self.whole, self.low, self.high)

    def appended(self, words: str) -> str:
        return f"{words}, with {listed(self.names)} uniform" if self.names else words
