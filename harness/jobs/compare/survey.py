"""The survey: pairs from starts that are drawn i.i.d. from the system's start distribution.

Only these pairs count toward the verdict. The search chooses its starts, so its pairs would bias
it.
"""

from collections.abc import Callable

import numpy as np

from harness.execution.request import Job
from harness.jobs.compare.change import Change
from harness.jobs.compare.difference import Counts
from harness.jobs.compare.pairs import PairCounter, Pairs
from harness.stats.sequential import part_after

_SPACING_RATE = 0.01  # interim tests are spaced as `validate` would space them for this ε


class Survey:
    """The survey's pairs so far, beginning with those of an `earlier` job if it is continued."""

    def __init__(
        self, counter: PairCounter, counts: Counts, rng: np.random.Generator, earlier: Change | None
    ) -> None:
        self._counter, self._rng, self._parts = counter, rng, list[Pairs]()
        self.counts, self.is_decided = counts, False
        self.runs_to_verdict = earlier.runs_to_verdict if earlier else None
        if earlier:
            self._add(earlier.pairs)

    @property
    def pairs(self) -> Pairs:
        return Pairs.join(self._parts)

    def until(self, is_enough: Callable[[], bool], spare: int) -> Job[None]:
        """Run more pairs until `is_enough()`, or until the budget has only `spare` pairs left."""
        counter = self._counter
        while not is_enough() and (room := counter.budget - spare - counter.made) > 0:
            starts = counter.domain.sample(self._rng, part_after(self.counts.pairs, _SPACING_RATE))
            seeds = counter.seeds_for(starts, self._rng)
            pairs = yield from counter.run(
                starts[:room], seeds[:room], "comparing", from_all_starts=True
            )
            self._add(pairs)

    def _add(self, pairs: Pairs) -> None:
        self._parts.append(pairs)
        self.counts = self.counts.plus(pairs)
        self.is_decided = self.counts.verdict() != "undecided"
        if self.is_decided and self.runs_to_verdict is None:
            self.runs_to_verdict = 2 * self.counts.pairs
