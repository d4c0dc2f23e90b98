"""The few runs that the checks make again and again, and the ways to compare them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from harness.execution.isolation import Isolation
from harness.execution.planning import planner_in
from harness.execution.request import Outcomes, Request, Traces
from harness.execution.simulator import Simulator
from harness.simulation.observations import Observation
from harness.simulation.testers.attackers import BangBang
from harness.simulation.testers.protocol import has_shield
from harness.utils.display import listed
from harness.utils.seeding import stream

RUNS = 10
# A difference counts as gone only after this many more runs agree, since noise that acts in only
# some runs can agree a few times by chance.
REPEATS = 30

_MAX_NAMES = 3
_SAME = 1e-9  # states this close, as a fraction of each dimension's range, are the same


class TrialRuns:
    """Makes the trial runs for one tester. Their starts and seeds depend on the `job`'s name.

    Attributes:
        made: How many runs have been made in all.
        first: The first request that was made, with its isolation and its outcomes.
        known: By isolation, the outcomes of the first few groups, or of all of them.
        differing: The latest request that was seen to give two different results.
    """

    def __init__(self, simulator: Simulator, tester: str, job: str = "") -> None:
        self.simulator, self.tester, self.made = simulator, tester, 0
        rng = stream(0, "check", job)
        self.starts = simulator.system.domain.sample(rng, RUNS)
        self.seeds = simulator.system.domain.seeds_for(self.starts, rng)
        self._tolerance = _SAME * simulator.system.domain.scale
        self.has_failed = False  # whether any run that was made has failed
        self.first: tuple[Isolation, Request, Outcomes]
        self.known: dict[Isolation, list[Outcomes]] = {}
        self.differing: Request | None = None

    def groups(self, isolation: Isolation) -> list[Request]:
        """The trial runs as requests of one batch each. This also sets the isolation."""
        self.simulator.isolation[self.tester] = isolation
        size = min(self.simulator.batch_size(self.tester), RUNS // 2)
        whole = self.request(self.starts, self.seeds)
        return [whole.part(first, first + size) for first in range(0, RUNS, size)]

    def request(self, starts: np.ndarray, seeds: Any, **asked: Any) -> Request:
        """A request for runs with their traces, whether they fail or not."""
        seeds = np.resize(seeds, len(starts))
        tester = self.simulator.testers.get(self.tester)
        if (planner := planner_in(tester)) and "script" not in asked:
            # Planning takes many runs and would reveal nothing more, so use a cheap tester.
            asked |= {"stand_in": BangBang(actions=planner.actions), "shielded": has_shield(tester)}
        return Request(self.tester, starts, seeds, keep_traces=True, keep_passing=True, **asked)

    def run(self, isolation: Isolation, requests: list[Request]) -> list[Outcomes]:
        self.simulator.isolation[self.tester] = isolation
        self.made += sum(map(len, requests))
        runs = [self.simulator.answer_as_isolated(request) for request in requests]
        self.has_failed |= any(each.failed.any() for each in runs)
        if runs and not hasattr(self, "first"):
            self.first = isolation, requests[0], runs[0]
        return runs

    def all_runs(self, isolation: Isolation) -> list[Outcomes]:
        """The outcomes of every group. Groups that are already known are not made again."""
        known = self.known.get(isolation, [])
        whole = known + self.run(isolation, self.groups(isolation)[len(known) :])
        self.known[isolation] = whole
        return whole

    def if_repeatable(
        self, isolation: Isolation, *, half: bool = False, midway: Callable[[], None] = lambda: None
    ) -> list[Outcomes] | None:
        """The runs on a new environment, if they are the same in the opposite order. Else None.

        With `half`, only half of the groups are made. `midway` is called between the two passes.
        """
        groups = self.groups(isolation)
        groups = groups[: max(2, len(groups) // 2)] if half else groups
        self.simulator.discard_environments()
        first = self.run(isolation, groups)
        midway()
        again = self.run(isolation, groups[::-1])[::-1]
        for request, this, that in zip(groups, first, again, strict=True):
            if not self.agree([this], [that]):
                self.differing = request
                return None
        self.known[isolation] = first
        return first

    def has_stopped_differing(self, isolation: Isolation) -> bool:
        """Whether the request that last differed now gives the same result many times in a row."""
        if (request := self.differing) is None:
            return True
        first = self.run(isolation, [request])
        repeats = range(REPEATS // len(request))
        return all(self.agree(first, self.run(isolation, [request])) for _ in repeats)

    def scripted(self, isolation: Isolation, traces: Traces) -> Outcomes:
        """Make the same runs again, playing back their recorded actions for the tester."""
        system = self.simulator.system
        script = traces.script(system.horizon, system.actions.shape)
        return self.run(isolation, [self.request(traces.starts, traces.seeds, script=script)])[0]

    def idle_observations(self, isolation: Isolation, start: np.ndarray) -> list[Observation]:
        """The observations along one run in which the tester does nothing."""
        system = self.simulator.system
        self.simulator.isolation[self.tester] = isolation
        self.made += 1
        seed = int(self.seeds[0]) if system.domain.starts_are_seeds else 0
        episode, first = self.simulator.begin(self.tester, start, seed)
        seen, status = [first], 0
        with suppress(Exception):  # a fault is left for the job's own runs to report
            while not status and len(seen) <= system.horizon:
                observation, status = episode.step(system.actions.idle())
                seen.append(observation)
        return seen

    def agree(self, these: list[Outcomes], those: list[Outcomes]) -> bool:
        """Whether the outcomes and traces are the same. A group in which a run broke is skipped."""
        return all(
            this.crashed.any()
            or that.crashed.any()
            or (
                np.array_equal(this.failed, that.failed)
                and this.traces.agree_with(that.traces, self._tolerance)
            )
            for this, that in zip(these, those, strict=True)
        )


def unbatched(isolation: Isolation) -> Isolation:
    """The same isolation, with runs made one at a time."""
    return replace(isolation, side_by_side=False)


def named(names: list[str]) -> str:
    """The first few distinct names of hidden state, as a phrase for a message."""
    return listed(list(dict.fromkeys(names))[:_MAX_NAMES])
