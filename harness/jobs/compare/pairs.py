"""Pairs of runs, one of each version from the same start, and the counter that requests them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.execution.episode_means import EpisodeMeans
from harness.execution.request import Job, Outcomes, Traces
from harness.execution.run_counter import RunCounter
from harness.stats.betting import interval_of_mean
from harness.stats.intervals import REPORTED_BETA, Rate
from harness.storage.codec import stored
from harness.utils.seeding import run_seeds

OLD, NEW = VERSIONS = "old", "new"


@stored("pairs")
@dataclass(frozen=True, eq=False)
class Pairs:
    """The outcomes of n pairs. Column 0 is the old version, and column 1 is the new one."""

    starts: np.ndarray  # (n, d)
    seeds: np.ndarray  # (n, 2)
    failed: np.ndarray  # (n, 2) bool
    broke: np.ndarray  # (n, 2) bool: the run raised, hung or died, and counts as failed

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def changes(self) -> np.ndarray:
        """1 where only the new version failed, -1 where only the old one did, and else 0."""
        return self.failed[:, 1].astype(int) - self.failed[:, 0]

    @property
    def worst_changes(self) -> np.ndarray:
        """As `changes`, but counting the old version's broken runs as passes."""
        return self.changes + self.broke[:, 0]

    @property
    def worse(self) -> int:
        return int((self.changes > 0).sum())

    @property
    def better(self) -> int:
        return int((self.changes < 0).sum())

    @property
    def old(self) -> Rate:
        return rate_of(self.failed[:, 0])

    @property
    def new(self) -> Rate:
        return rate_of(self.failed[:, 1])


def rate_of(events: np.ndarray, beta: float = REPORTED_BETA) -> Rate:
    """The rate of these events, with an interval that stays valid under optional stopping."""
    counts = np.bincount(events, minlength=2).tolist()
    return Rate(counts[1], len(events), *interval_of_mean(counts, beta))


@stored("pair")
@dataclass(frozen=True, eq=False)
class Pair:
    """The traces of a pair that got worse: the old version passed, and the new one failed."""

    old: Traces
    new: Traces

    @property
    def start(self) -> np.ndarray:
        return self.new.starts[0]

    @property
    def seed(self) -> int:
        return int(self.new.seeds[0])


class PairCounter:
    """Runs pairs, and counts them against a `budget` of pairs."""

    def __init__(
        self, counters: Mapping[str, RunCounter], budget: int, *, share_noise: bool
    ) -> None:
        self.counters, self.budget, self._share_noise = counters, budget, share_noise

    @property
    def domain(self) -> Domain:
        return self.counters[OLD].domain

    @property
    def made(self) -> int:
        return self.counters[OLD].runs

    def seeds_for(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Seeds (n, 2) for starts that were just drawn. Shared noise makes the columns equal."""
        seeds = self.domain.seeds_for(starts, rng)
        return np.column_stack([seeds, seeds if self._share_noise else run_seeds(rng, len(seeds))])

    def run(
        self, starts: np.ndarray, seeds: np.ndarray, stage: str, *, from_all_starts: bool = False
    ) -> Job[Pairs]:
        """Set `from_all_starts` if the starts are i.i.d. from the whole start distribution."""
        return (
            yield from self._run(starts, seeds, stage, keep=False, from_all_starts=from_all_starts)
        )[0]

    def episode_means(self) -> dict[str, EpisodeMeans]:
        """The mean return and episode length of each version that has rewards."""
        each = {version: counter.episode_means() for version, counter in self.counters.items()}
        return {version: means for version, means in each.items() if means}

    def run_and_keep_one(
        self, starts: np.ndarray, seeds: np.ndarray, stage: str
    ) -> Job[tuple[Pairs, Pair | None]]:
        """As `run`. Also returns the pair that got worse and failed latest, if there is one."""
        pairs, outcomes = yield from self._run(starts, seeds, stage, keep=True)
        is_worse = (pairs.changes > 0) & ~pairs.broke[:, 1]  # a run that broke has no trace
        if not is_worse.any():
            return pairs, None
        chosen = np.arange(len(pairs)) == np.where(is_worse, outcomes[1].steps, -1).argmax()
        return pairs, Pair(*(each.traces.select(chosen[~each.crashed]) for each in outcomes))

    def _run(
        self,
        starts: np.ndarray,
        seeds: np.ndarray,
        stage: str,
        *,
        keep: bool,
        from_all_starts: bool = False,
    ) -> Job[tuple[Pairs, list[Outcomes]]]:
        asked = {"keep_traces": keep, "keep_passing": keep, "from_all_starts": from_all_starts}
        outcomes = []
        for version, own in zip(VERSIONS, seeds.T.copy(), strict=True):
            counter = self.counters[version]
            outcomes.append((yield from counter.run(starts, stage, own, scope=version, **asked)))
        failed = np.column_stack([each.failed for each in outcomes])
        broke = np.column_stack([each.crashed for each in outcomes])
        return Pairs(outcomes[0].starts, seeds, failed, broke), outcomes
