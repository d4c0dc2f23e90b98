"""How a job asks for one tester's runs: this seeds them, enforces the budget, and keeps totals."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.execution.causes import summed
from harness.execution.episode_means import EpisodeMeans, EpisodeTotals
from harness.execution.request import Job, Outcomes, Request, Traces
from harness.execution.samples import KeptRuns
from harness.execution.warm_up_notes import warm_up_notes
from harness.simulation.failure.terminated import AFTER_SUCCESS, Terminated
from harness.simulation.record import SystemRecord
from harness.storage.codec import stored
from harness.utils.notes import Note, as_note, caveat

DEFAULT_COUNTEREXAMPLE_MB = 16.0


class NotCertified(Exception):
    """Raised when a job cannot reach a certificate. The message is the reason shown to the user."""


@stored("counterexamples")
@dataclass(frozen=True, eq=False)
class Counterexamples:
    """The first failing runs, as many as the storage limit allows, and how many failed in all."""

    traces: Traces
    failures: int

    def __len__(self) -> int:
        return len(self.traces)


class RunCounter:
    """Makes the requests for one tester, and accumulates what a result reports about its runs."""

    counts = "runs"  # the unit of its budget, for messages

    def __init__(
        self,
        tester: str,
        domain: Domain,
        rng: np.random.Generator,
        *,
        budget: float = np.inf,
        counterexample_mb: float = 0.0,
        earlier_runs: int = 0,
        **always: Any,
    ) -> None:
        """Further keyword arguments are fields to set on every `Request` that it makes."""
        self.domain, self._always, self._causes = domain, always, Counter[str]()
        self.tester, self.rng, self.budget = tester, rng, budget
        self.earlier_runs = earlier_runs  # made before this counter's own, from the same budget
        self.runs = self.failures = self.crashed = self.ended_early = self.planning_runs = 0
        self.kept = KeptRuns(domain.dimensions)
        self._iid_runs = EpisodeTotals(from_all_starts=True)
        self._other_runs = EpisodeTotals(from_all_starts=False)
        self._failure_steps = Counter[int]()
        self._bytes_left = counterexample_mb * 2**20
        self._traces: list[Traces] = []
        self._earlier_warm_ups = domain.distribution.warm_ups()

    @property
    def total(self) -> int:
        return self.earlier_runs + self.runs

    @property
    def causes(self) -> dict[str, int]:
        """The number of failures by cause. Checkpoints of format 1 did not record causes."""
        causes = self._causes.copy()
        causes[Terminated.name] += causes.pop(AFTER_SUCCESS, 0)
        return summed([causes, {"a cause not recorded": self.failures - causes.total()}])

    def failures_by_step(self, horizon: int) -> list[int]:
        """How many runs failed at step 1, at step 2 and so on."""
        return [self._failure_steps[step] for step in range(1, horizon + 1)]

    @property
    def remaining(self) -> float:
        return max(self.budget - self.total, 0)

    def run(
        self,
        starts: np.ndarray,
        stage: str,
        seeds: np.ndarray | None = None,
        *,
        from_all_starts: bool = False,
        **asked: Any,
    ) -> Job[Outcomes]:
        """Request runs from `starts`, or from as many of them as the budget still allows.

        Set `from_all_starts` if they were drawn i.i.d. from the whole start distribution. `stage`
        labels the progress bar, and further keyword arguments are fields of the `Request`.
        """
        if self.remaining <= 0:
            raise NotCertified(f"the budget of {self.budget:,} {self.counts} was spent")
        starts = self.domain.made_whole(starts[: int(min(len(starts), self.remaining))])
        asked.setdefault("keep_traces", self._bytes_left > 0)
        seeds = self.domain.seeds_for(starts, self.rng) if seeds is None else seeds[: len(starts)]
        outcomes = yield from self._ask(
            Request(self.tester, starts, seeds, f"{self.tester}: {stage}", **asked)
        )
        self.planning_runs += outcomes.planning_runs
        self.runs += len(outcomes)
        self.failures += int(outcomes.failed.sum())
        self._causes.update(outcomes.causes or {})
        if outcomes.failure_steps is not None:
            self._failure_steps.update(outcomes.failure_steps.tolist())
        self.kept.add(outcomes.starts, outcomes.failed, from_all_starts=from_all_starts)
        (self._iid_runs if from_all_starts else self._other_runs).add(outcomes)
        self.crashed += int(outcomes.crashed.sum())
        self.ended_early += int(outcomes.ended_early.sum())
        if self._bytes_left > 0 and len(outcomes.traces):
            sizes = outcomes.traces.cumulative_bytes()
            self._traces.append(outcomes.traces.first(int((sizes <= self._bytes_left).sum())))
            self._bytes_left -= sizes[-1]
        return outcomes

    def _ask(self, request: Request) -> Job[Outcomes]:
        return (yield replace(request, **self._always))

    def episode_means(self) -> EpisodeMeans | None:
        """Prefers the runs from all starts, which compare with a user's own evaluation."""
        return self._iid_runs.means() or self._other_runs.means()

    def counterexamples(self) -> Counterexamples:
        return Counterexamples(Traces.join(self._traces), self.failures)

    def notes(self, system: SystemRecord) -> list[Note]:
        """What the user should know about how runs were counted."""
        warm_ups = self.domain.distribution.warm_ups() - self._earlier_warm_ups
        notes = warm_up_notes(warm_ups)
        if self.crashed:
            text = f"{self.crashed:,} runs broke, and were counted as failures."
            notes.append(caveat("broken-runs", text, runs=self.crashed))
        if succeeded := self._causes[AFTER_SUCCESS]:
            text = (
                f"{succeeded:,} runs had succeeded, but were counted as failures because the "
                "environment terminated and terminated='failure' was given. If it also terminates "
                "at its goal, leave that argument out: a run that ends without success still fails."
            )
            notes.append(caveat("success-counted-as-failure", text, runs=succeeded))
        # With must_succeed, a run that ended early without failing had reached its goal.
        if self.ended_early and not system.ends_in_success and not system.must_succeed:
            text = (
                f"{self.ended_early:,} runs ended early, terminated by the environment before the "
                "horizon without meeting the definition of failure, and were counted as not failed."
            )
            notes.append(caveat("ended-early", text, runs=self.ended_early))
        timed_out = self.runs - self.failures - self.ended_early
        if timed_out > 0 and system.ends_in_success and not system.must_succeed:
            text = (
                f"{timed_out:,} runs lasted until the horizon, and were counted as not failed "
                "whether or not they had succeeded. If a run has to reach its goal, say so with "
                "must_succeed."
            )
            notes.append(caveat("success-not-required", text, runs=timed_out))
        return [*notes, as_note(system.caveat)] if system.caveat else notes
