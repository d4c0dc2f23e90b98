"""Starts that the environment's own reset draws. Each is run on the seed that gave it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.starts.base import Accept, Starts
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.support import support_of
from harness.storage.codec import NOT_STORED, stored
from harness.utils.errors import InputError
from harness.utils.notes import Note, advice

_PROBES, _MAX_REMEMBERED = 1000, 400_000
_RESETS_PER_EPSILON, _RESETS = 20, (2000, 50_000)


@dataclass(frozen=True)
class Resets:
    """What `starts="reset"` becomes once the environment exists: a way to draw its resets."""

    draw: Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]  # starts, seeds


class SeedsOfStarts:
    """Remembers which seed gave each recent start, so that the start can be run with that seed.

    Different seeds may give the same state and differ in something that is not observed. So each
    state has a stack of seeds, and each seed is used once. The last one is kept, for searches that
    return to a start.
    """

    def __init__(self) -> None:
        # `HiddenState` skips this attribute by name, since a subject may hold a safe set.
        self._seeds_by_start: dict[bytes, list[int]] = {}

    def remember(self, states: np.ndarray, seeds: np.ndarray) -> None:
        if len(self._seeds_by_start) > _MAX_REMEMBERED:
            self._seeds_by_start = dict(
                islice(self._seeds_by_start.items(), _MAX_REMEMBERED // 2, None)
            )
        for state, seed in zip(states, seeds.tolist(), strict=True):
            key = state.tobytes()
            stack = self._seeds_by_start[key] = self._seeds_by_start.pop(
                key, []
            )  # now among the newest
            stack.append(seed)

    def take(self, starts: np.ndarray) -> np.ndarray:
        try:
            stacks = [self._seeds_by_start[start.tobytes()] for start in starts]
        except KeyError:
            raise InputError(
                "with starts='reset' a start is a seed, and cannot be chosen"
            ) from None
        return np.array([each.pop() if len(each) > 1 else each[0] for each in stacks], dtype=int)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SeedsOfStarts, ()  # a worker is sent its seeds


@stored("starts", "reset")
@dataclass(frozen=True, eq=False, kw_only=True)
class ResetStarts(Starts):
    kind: str = "reset"
    _resets: Resets | None = field(default=None, metadata=NOT_STORED)
    _seeds: SeedsOfStarts = field(default_factory=SeedsOfStarts, metadata=NOT_STORED)

    are_seeds = True
    support_is_estimated = True
    most_draws_for_a_start = 500

    @classmethod
    def read(cls, resets: Resets, box: Boxes | None, parameters: Parameters) -> tuple[Self, Boxes]:
        probes, _ = resets.draw(np.random.default_rng(0), _PROBES)
        support, box = support_of(probes, box, parameters)
        words = parameters.appended("drawn by the environment's own reset")
        return cls(words=words, support=support, _resets=resets), box

    def propose(self, rng: np.random.Generator, count: int, accept: Accept) -> np.ndarray:
        if self._resets is None:
            return super().propose(rng, count, accept)
        if not count:
            return self.support.low[:0]
        states, seeds = self._resets.draw(rng, count)
        self._tally["resets"] += count
        accepted = accept(states)
        self._seeds.remember(states[accepted], seeds[accepted])
        return states[accepted]

    def seeds_for(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._seeds.take(starts)

    def notes_on(self, tally: Counter[str], runs: int) -> list[Note]:
        if (unused := tally["resets"] - runs) <= runs:
            return []
        text = (
            f"{unused:,} resets were made and not run, to find starts in a set and to measure its "
            "size. Where a reset is slow, set_state with a box of starts is quicker."
        )
        return [advice("unused-resets", text, resets=unused)]

    def affordable(self, count: int, epsilon: float) -> int:
        return min(count, int(np.clip(_RESETS_PER_EPSILON / epsilon, *_RESETS)))
