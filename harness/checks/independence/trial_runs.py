"""The few runs that checks make again and again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from harness.execution.isolation import Isolation
from harness.execution.planning import planner_in
from harness.execution.request import Outcomes, Request, Traces
from harness.execution.simulator import Simulator
from harness.simulation.testers.attackers import BangBang
from harness.simulation.testers.protocol import has_shield
from harness.utils.seeding import stream

RUNS = 10
REPEATS = 30  # so many runs must agree before a difference is taken not to be random noise

_SAME = 1e-9  # of each dimension's range


class TrialRuns:
    """Starts and seeds fixed by the `job`, in groups that are each one batch."""

    def __init__(self, simulator: Simulator, tester: str, job: str = "") -> None:
        self.simulator, self.tester, self.made = simulator, tester, 0
        rng = stream(0, "check", job)
        self.starts = simulator.system.domain.sample(rng, RUNS)
        self.seeds = simulator.system.domain.seeds_for(self.starts, rng)
        self._tolerance = _SAME * simulator.system.domain.scale
        self.has_failed = False  # whether any run that was made has failed
        self.first: tuple[Isolation, Request, Outcomes]  # once any has been made
        self.known: dict[Isolation, list[Outcomes]] = {}  # the first groups, or all
        self.differing: Request | None = None  # the last that was seen to come out in two ways

    def groups(self, isolation: Isolation) -> list[Request]:
        self.simulator.isolation[self.tester] = isolation
        size = min(self.simulator.batch_size(self.tester), RUNS // 2)
        whole = self.request(self.starts, self.seeds)
        return [whole.part(first, first + size) for first in range(0, RUNS, size)]

    def request(self, starts: np.ndarray, seeds: Any, **asked: Any) -> Request:
        seeds = np.resize(seeds, len(starts))
        tester = self.simulator.testers.get(self.tester)
        if (planner := planner_in(tester)) and "script" not in asked:  # planning would show no more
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

    def whole(self, isolation: Isolation) -> list[Outcomes]:
        """All of the groups. Those that are known are not made again."""
        known = self.known.get(isolation, [])
        whole = known + self.run(isolation, self.groups(isolation)[len(known) :])
        self.known[isolation] = whole
        return whole

    def repeating(
        self, isolation: Isolation, *, half: bool = False, midway: Callable[[], None] = lambda: None
    ) -> list[Outcomes] | None:
        """The runs on a new environment, if they come out the same in the opposite order."""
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
        """Whether the runs that differed now repeat many times.

        If noise acts in only some runs, a few agree by chance, whatever was done to make them.
        """
        if (request := self.differing) is None:
            return True
        first = self.run(isolation, [request])
        repeats = range(REPEATS // len(request))
        return all(self.agree(first, self.run(isolation, [request])) for _ in repeats)

    def scripted(self, isolation: Isolation, traces: Traces) -> Outcomes:
        """The same runs again, with their recorded actions in the tester's place."""
        system = self.simulator.system
        script = traces.script(system.horizon, system.actions.shape)
        return self.run(isolation, [self.request(traces.starts, traces.seeds, script=script)])[0]

    def agree(self, these: list[Outcomes], those: list[Outcomes]) -> bool:
        """A run that broke has no record, and is passed over."""
        return all(
            this.crashed.any()
            or that.crashed.any()
            or (
                np.array_equal(this.failed, that.failed)
                and this.traces.agree_with(that.traces, self._tolerance)
            )
            for this, that in zip(these, those, strict=True)
        )


def alone(isolation: Isolation) -> Isolation:
    return replace(isolation, side_by_side=False)
