"""Method `cover`: the paper's Algorithms 1 and 2, without their stopping rule."""

from dataclasses import replace
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import Job, Outcomes
from harness.execution.run_counter import NotCertified, RunCounter
from harness.methods.cover_graph import CoverGraph
from harness.methods.cover_settings import CoverSettings, Level
from harness.safe_sets.cover_set import CoverCore, CoverSet
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.safe_set import SafeSet
from harness.stats.zero_failures import runs_needed
from harness.utils.notes import Note

MAX_EXPLORED = 500_000
_MAX_DRAW = 2**13  # runs from one distribution at once; each may bring back all its states
_QUIET = 1 / 3  # of ε: an event rate this low makes an attempt worth its cost


class Cover:
    Settings = CoverSettings
    stakes_on_first_attempt = False

    def __init__(self, domain: Domain, settings: CoverSettings, counter: RunCounter) -> None:
        self._settings, self._counter = settings, counter
        self._levels = settings.levels(domain)
        self._level = 0
        self._level_began = 0
        needed = runs_needed(settings.epsilon, settings.beta)
        self.event = settings.event
        self.default_budget = 40 * self._levels[-1].grid.size + 2000 * needed
        self.follow_up_runs = 2 * needed
        self.history: list[tuple[int, float]] = []
        initially = domain.in_box
        if settings.initial_set is not None:
            initially = as_safe_set(settings.initial_set, domain).contains
        self._graph = CoverGraph(self._levels[0].grid, initially, settings.critical_distance)

    def propose(self, needed: int) -> Job[SafeSet]:
        while self._level + 1 < len(self._levels):
            yield from self._search(self._levels[self._level])
            self._level, self._level_began = self._level + 1, self._counter.runs
            self._graph.refine(self._levels[self._level].grid)
        if self._settings.rule != "paper":  # Algorithm 2 has no search apart from its attempts
            yield from self._search(self._levels[-1])
        self._record()
        if not self._graph.centroid_count:
            raise NotCertified(
                "the set is empty: no centroid is left that does not lead to failure"
            )
        return self.candidate()

    def wants(self, candidate: SafeSet) -> dict[str, Any]:
        # Where leaving is no event, exploring is only of use to grow a smaller initial set.
        explores = self.event != "failure" or self._settings.initial_set is not None
        return {"watch": candidate, "keep_exits": True} if explores else {}

    def learn(self, outcomes: Outcomes) -> None:
        self._graph.update(outcomes)
        self._record()
        if self._graph.explored_count > MAX_EXPLORED:
            raise NotCertified(
                f"exploration added over {MAX_EXPLORED:,} centroids without settling"
            )

    def inherit(self, outcomes: Outcomes) -> None:
        self._graph.update(replace(outcomes, exits=outcomes.exits[:0]))

    def candidate(self) -> CoverSet:
        return self._graph.freeze()

    def advice(self, excluded: float) -> list[Note]:
        return []

    def _search(self, level: Level) -> Job[None]:
        """Prune and explore until events are rare, with half the runs from critical centroids."""
        stage = f"searching, level {self._level + 1} of {len(self._levels)}"
        needed = runs_needed(level.epsilon, level.beta)
        quiet_runs = quiet_events = 0
        while quiet_runs < needed and self._graph.centroid_count:
            # Requests grow with the work done, so that refreezing the set stays a small part of it.
            size = min(
                max(needed // 4, (self._counter.runs - self._level_began) // 16, 8), _MAX_DRAW
            )
            cover = self.candidate()
            samplers = cover.start_distributions().values()
            starts = np.concatenate([sample(self._counter.rng, size) for sample in samplers])
            outcomes = yield from self._counter.run(
                starts, stage, **self.wants(CoverCore.of(cover))
            )
            self.learn(outcomes)
            quiet_runs, quiet_events = (
                quiet_runs + size,
                quiet_events + self._events(outcomes, cover),
            )
            if quiet_events > _QUIET * level.epsilon * max(quiet_runs, needed):
                quiet_runs = quiet_events = 0

    def _events(self, outcomes: Outcomes, cover: CoverSet) -> int:
        """Count the events of runs that were watched against the core of `cover`."""
        if self.event == "failure":
            return int(outcomes.failed.sum())
        leavers = np.unique(outcomes.exit_runs[cover.is_left_at(outcomes.exits)])
        return int(outcomes.failed.sum()) + len(leavers)

    def _record(self) -> None:
        self.history.append((self._counter.runs, self._graph.excluded_share))
