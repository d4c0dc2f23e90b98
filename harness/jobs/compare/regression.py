"""A region where the new version fails more, and the test on fresh pairs that shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.domain.rejection import by_rejection
from harness.execution.request import Job
from harness.jobs.compare.pairs import Pair, PairCounter, Pairs
from harness.safe_sets.rules import Rules
from harness.stats.intervals import Rate
from harness.stats.sequential import is_shown_above
from harness.storage.codec import stored
from harness.utils.percentages import percent

_PART = 100  # pairs between interim tests


@stored("regression")
@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """A region of starts from which, on average, the new version is shown to fail more often."""

    region: Rules
    domain: Domain
    share: float  # the fraction of all starts that are in the region
    pairs: Pairs  # the fresh pairs that confirmed it, drawn after its rules were fixed
    pair: Pair | None  # an example; None if all of the new version's failures were broken runs

    @property
    def rules(self) -> list[str]:
        return list(self.region.texts)

    @property
    def dims(self) -> list[int]:
        """The dimensions that the rules use, beginning with those of the most important rule."""
        each = (Rules([text], self.region.names).dims for text in self.region.texts)
        return list(dict.fromkeys(dim for dims in each for dim in dims))

    @property
    def old(self) -> Rate:
        return self.pairs.old

    @property
    def new(self) -> Rate:
        return self.pairs.new

    @property
    def added_rate(self) -> float:
        """An estimate of how much this region adds to the failure rate over all starts."""
        return self.share * float(self.pairs.changes.mean())

    @property
    def where(self) -> str:
        return str(self.region) or "any start"

    def contains(self, states: Any) -> Any:
        """Whether one state, or each of (n, d), meets the rules."""
        if self.domain.is_one_state(states):
            return bool(self.contains([states])[0])
        return self.region.contains(self.domain.as_held(states))

    def summary(self) -> dict[str, Any]:
        rates = {"old": self.old.summary(), "new": self.new.summary()}
        pair = self.pair and {"start": self.pair.start.tolist(), "seed": self.pair.seed}
        return {"rules": self.rules, "share": self.share, **rates, "pair": pair}

    def __repr__(self) -> str:
        return (
            f"{self.where} ({percent(self.share)} of starts): the old version fails in "
            f"{percent(self.old.rate)} of runs and the new one in {percent(self.new.rate)}"
        )


def confirmed(
    region: Rules,
    fraction: float,
    counter: PairCounter,
    budget: int,
    beta: float,
    rng: np.random.Generator,
) -> Job[Regression | None]:
    """Test a region on at most `budget` fresh pairs. Returns None unless it is confirmed.

    This is a sequential sign test: among the pairs that differ, more than half must be shown to
    have got worse. `fraction` is the fraction of all starts that are in the region.
    """
    parts, pair, domain = [], None, counter.domain

    def propose(size: int) -> np.ndarray:
        drawn = domain.sample(rng, size)
        return drawn[region.contains(drawn)]

    for done in range(0, budget, _PART):
        starts = by_rejection(propose, min(_PART, budget - done), "a region that got worse")
        asked = starts, counter.seeds_for(starts, rng), "confirming"
        if pair is None:
            part, pair = yield from counter.run_and_keep_one(*asked)
        else:
            part = yield from counter.run(*asked)
        parts.append(part)
        pairs = Pairs.join(parts)
        if pairs.worse <= pairs.better:
            break
        if is_shown_above(pairs.worse, pairs.worse + pairs.better, 0.5, beta):
            return Regression(region, domain, fraction, pairs, pair)
    return None
