"""Two-dimensional cuts through the state box."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.base.errors import InputError, suggest
from harness.certification.result import Result
from harness.space.domain import Domain

_CANDIDATES = 24


@dataclass(frozen=True, eq=False)
class Slice:
    """The states that equal `at` except in `dims`, within `limits` (dims, low/high)."""

    dims: list[int]
    at: np.ndarray
    limits: np.ndarray

    @classmethod
    def whole(cls, domain: Domain, dims: list[int], at: np.ndarray) -> Self:
        return cls(dims, at, np.array([domain.low[dims], domain.high[dims]]).T)

    def states(self, pixels: int) -> np.ndarray:
        """Pixel centres, row by row from the bottom: (pixels², d), or (pixels, d) on a line."""
        axes = [
            low + (np.arange(pixels) + 0.5) / pixels * (high - low) for low, high in self.limits
        ]
        states = np.tile(self.at, (pixels ** len(self.dims), 1))
        states[:, self.dims] = np.stack(np.meshgrid(*axes), axis=-1).reshape(len(states), -1)
        return states


def dimension(domain: Domain, given: int | str) -> int:
    if given in domain.names:
        return domain.names.index(str(given))
    if given in range(domain.dimensions):
        return int(given)
    raise InputError(f"there is no dimension {given!r}; {suggest(str(given), domain.names)}")


def telling_state(results: Sequence[Result], dims: list[int]) -> np.ndarray:
    """A state whose slice shows much of both the sets and what they exclude, with round values."""
    domain = results[0].system.domain
    centre = (domain.low + domain.high) / 2
    starts = [
        start for result in results for start in result.counterexamples.traces.starts[:_CANDIDATES]
    ]
    if not starts or not domain.failure_is_stored:
        return centre
    step = domain.width / 20
    rounded = (domain.low + np.round((np.array(starts) - domain.low) / step) * step).round(12)
    candidates = [centre, *rounded.clip(domain.low, domain.high)[:: len(results)]]

    def balance(at: np.ndarray) -> float:
        states = Slice.whole(domain, dims, at).states(100)
        states = states[domain.admits(states)]
        shares = [
            result.safe_set.contains(states).sum() / max(len(states), 1) for result in results
        ]
        return sum(share * (1 - share) for share in shares)

    return max(candidates, key=balance)
