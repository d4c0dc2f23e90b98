"""A pool of testers that acts as one tester: a start fails if any of them makes it fail."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import Job, Outcomes, Request, Traces, Waypoints
from harness.execution.run_counter import RunCounter
from harness.execution.samples import KeptRuns
from harness.utils.seeding import run_seeds

POOL = "the pool"


@dataclass(frozen=True)
class Member:
    name: str
    tester: str  # the simulator's tester that it is, or that `stand_in` replaces
    stand_in: Any = None
    shielded: bool = False

    def counter(
        self, domain: Domain, rng: np.random.Generator, counterexample_mb: float
    ) -> RunCounter:
        asked = {"stand_in": self.stand_in, "shielded": self.shielded}
        return RunCounter(self.tester, domain, rng, counterexample_mb=counterexample_mb, **asked)


class PoolCounter(RunCounter):
    """Runs the pool, and counts starts where a `RunCounter` counts runs.

    The members take turns at each start, with a run each, until one makes it fail. So the outcomes
    of i.i.d. starts are i.i.d., and a bound on their failure rate holds for every member.
    """

    counts = "starts for the pool"

    def __init__(
        self, members: list[Member], domain: Domain, rng: np.random.Generator, **options: Any
    ) -> None:
        super().__init__(POOL, domain, rng, **options)
        self._members, self.member_runs = members, 0
        self.names = [member.name for member in members]  # in the order that they joined
        self.training_data: list[Outcomes] = []  # the outcomes that a learner can use

    def admit(self, member: Member) -> Job[np.ndarray]:
        """Add a member, and run it where the others passed. Returns the starts that now fail."""
        self._members.insert(
            0, member
        )  # it is likely the strongest, so running it first saves runs
        self.names.append(member.name)
        known = Outcomes.join(self.training_data)
        label = f"{member.name}: attacking"
        seeds = self.domain.seeds_for(known.starts, self.rng)
        request = Request(POOL, known.starts, seeds, label, keep_waypoints=True)
        self.training_data = [(yield from self._also(member, request, known))]
        self.planning_runs += self.training_data[0].planning_runs - known.planning_runs
        broken = self.training_data[0].failed & ~known.failed
        self.failures += int(broken.sum())
        self._causes += Counter(self.training_data[0].causes) - Counter(known.causes)
        self.kept = KeptRuns(self.domain.dimensions)  # a start that passed may now have failed
        self.kept.add(known.starts, self.training_data[0].failed)
        return known.starts[broken]

    def _ask(self, request: Request) -> Job[Outcomes]:
        outcomes = None
        for member in self._members:
            outcomes = yield from self._also(member, request, outcomes)
        assert outcomes is not None
        if request.keep_waypoints:
            self.training_data.append(replace(outcomes, traces=Traces.empty()))
        return outcomes

    def _also(self, member: Member, request: Request, known: Outcomes | None) -> Job[Outcomes]:
        rows = np.arange(len(request)) if known is None else np.flatnonzero(~known.failed)
        if known is not None and not len(rows):
            return known
        self.member_runs += len(rows)
        is_a_reset = self.domain.starts_are_seeds
        new = yield replace(
            request,
            tester=member.tester,
            starts=request.starts[rows],
            seeds=request.seeds[rows] if is_a_reset else run_seeds(self.rng, len(rows)),
            goal=None,
            stand_in=member.stand_in,
            shielded=member.shielded,
        )
        return new if known is None else _worse(known, rows, new)


def _worse(known: Outcomes, rows: np.ndarray, new: Outcomes) -> Outcomes:
    """`known`, with the `new` runs from its `rows` in place wherever they came out worse."""
    is_worse = new.failed | (new.steps_outside > known.steps_outside[rows])
    if known.waypoints and new.waypoints:
        is_worse |= new.waypoints.margins[:, 0] < known.waypoints.margins[rows, 0]

    def merged(old: Any, other: Any, name: str) -> np.ndarray:
        values = getattr(old, name).copy()
        values[rows[is_worse]] = getattr(other, name)[is_worse]
        return values

    names = "failed", "crashed", "ended_early", "steps", "steps_outside", "margins"
    waypoints = known.waypoints and Waypoints(
        *(merged(known.waypoints, new.waypoints, name) for name in vars(known.waypoints))
    )
    each: dict[str, Any] = {name: merged(known, new, name) for name in names}
    have_returns = known.returns is not None and new.returns is not None
    each["returns"] = merged(known, new, "returns") if have_returns else None
    return replace(Outcomes.join([known, new]), starts=known.starts, waypoints=waypoints, **each)
