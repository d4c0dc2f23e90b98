"""All of a system's causes of failure together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from harness.domain.clearance import clearance_of, excursion_of
from harness.domain.domain import Domain
from harness.domain.regions import Margins
from harness.domain.requirements.requirement import Requirements
from harness.simulation.failure.cause import RunCause, StepCause
from harness.simulation.failure.goal import Goal
from harness.simulation.failure.region import Region, faces_left
from harness.simulation.failure.reported import Reported
from harness.simulation.failure.status import CRASHED, FIRST_CAUSE, TOLD


@dataclass(frozen=True, eq=False)
class Judge:
    """A run's cause is the first that it meets: the domain's, then these in their order."""

    domain: Domain
    step_causes: Sequence[StepCause] = ()
    run_causes: Sequence[RunCause] = ()
    requirements: Requirements | None = None  # judged on many recorded runs at once
    margins: Margins | None = None  # the system's own
    batch_reports: bool = False  # whether a native batch's FAILED may be from outside C
    goal: Goal | None = None  # a run that ends without having reached it has failed

    @property
    def judges_whole_runs(self) -> bool:
        """If so, a state in mid-run does not tell the future."""
        return self.requirements is not None or bool(self.run_causes) or self.goal is not None

    @property
    def missed_goal(self) -> int:
        """The status of a run that ends without success: the first of `Goal.causes`."""
        return FIRST_CAUSE + len(self.step_causes) + len(self.run_causes)

    @property
    def first_violation(self) -> int:
        """The status of a run that violates the first requirement."""
        return self.missed_goal + (len(self.goal.causes) if self.goal else 0)

    @property
    def words(self) -> list[str]:
        """What counts as a failure."""
        return [
            *self.domain.ways_to_fail(),
            *(cause.words for cause in self.step_causes),
            *(self.requirements.words if self.requirements else []),
            *(cause.words for cause in self.run_causes),
            *([self.goal.words] if self.goal else []),
        ]

    @cached_property
    def region(self) -> Region:
        return Region(self.domain, keeps_unclipped=self._keeps_unclipped)

    @cached_property
    def guide(self) -> Margins | None:
        """The system's own margins, or else the distance to C."""
        return self.margins or clearance_of(self.domain)

    @property
    def attack_guide(self) -> Margins:
        return self.guide or excursion_of(self.domain)

    def clipped(self, states: np.ndarray) -> np.ndarray:
        """Recorded states, as a safe set is to see them."""
        return states.clip(self.domain.low, self.domain.high) if self._keeps_unclipped else states

    def causes(self, statuses: np.ndarray, last_states: np.ndarray) -> dict[str, int]:
        """Failures by cause. `last_states` are those of the runs whose status is FAILED."""
        own = [cause.name for cause in (*self.step_causes, *self.run_causes)]
        own += self.goal.causes if self.goal else []
        own += self.requirements.causes if self.requirements else []
        names = {CRASHED: "a fault", TOLD: "what was told", **dict(enumerate(own, FIRST_CAUSE))}
        counts = Counter({name: int((statuses == code).sum()) for code, name in names.items()})
        left, inside = faces_left(self.domain, last_states)
        in_c = int(self.domain.in_failure(inside).sum()) if self.batch_reports else len(inside)
        counts.update({**left, "entering C": in_c, Reported.name: len(inside) - in_c})
        return dict(+counts)

    @property
    def _keeps_unclipped(self) -> bool:
        """A clipped state could hide the violation of a requirement."""
        return self.judges_whole_runs and self.domain.outside == "clip"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
