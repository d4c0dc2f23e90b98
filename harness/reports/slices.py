"""Two-dimensional cuts through the state box."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.base.errors import InputError, suggest
from harness.certification.result import Result
from harness.space.domain import Domain
from harness.space.learned_set import LearnedSet

_CANDIDATES, _FEW = 24, 6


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


def chosen_dimensions(
    results: Sequence[Result], x: int | str | None, y: int | str | None
) -> list[int]:
    domain, usual = results[0].system.domain, telling_dimensions_of(results)
    given = [
        None if each is None else dimension(domain, each) for each in (x, y)[: domain.dimensions]
    ]
    spare = iter(dim for dim in usual if dim not in given)
    dims = [
        dim for each in given if (dim := next(spare, None) if each is None else each) is not None
    ]
    if not dims or len(set(dims)) < len(dims) or not domain.width[dims].all():
        raise InputError("x and y must be different dimensions, and not pinned")
    return dims


def telling_dimensions_of(results: Sequence[Result]) -> list[int]:
    """The first two that are not pinned; or, among many, those on which a learned risk hangs."""
    domain, learned = results[0].system.domain, results[0].candidate
    dims = np.flatnonzero(domain.width)
    if len(dims) > _FEW and isinstance(learned, LearnedSet) and learned.network is not None:
        states = domain.sample_box(np.random.default_rng(0), 2000)
        risks, effects = learned.network.curve(learned.scores(states)), []
        for dim in dims:
            moved = states.copy()
            moved[:, dim] = states[::-1, dim]
            effects.append(np.abs(learned.network.curve(learned.scores(moved)) - risks).mean())
        dims = np.sort(dims[np.argsort(effects)[-2:]])
    return dims[:2].tolist()


def telling_state(results: Sequence[Result], dims: list[int]) -> np.ndarray:
    """A state whose slice shows much of both the sets and what they exclude, with round values."""
    domain = results[0].system.domain
    centre = (domain.low + domain.high) / 2
    starts = [
        start for result in results for start in result.counterexamples.traces.starts[:_CANDIDATES]
    ]
    if domain.starts is not None:  # the middle of the box may be where no run starts
        centre = domain.starts.support.middle()
    if not starts or not domain.failure_is_stored:
        return centre
    step = domain.scale / 20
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
