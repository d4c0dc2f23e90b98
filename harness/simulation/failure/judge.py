"""Collects all of a system's causes of failure, gives each a status code, and describes them."""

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
from harness.simulation.failure.terminated import AFTER_SUCCESS


@dataclass(frozen=True, eq=False)
class Judge:
    """The definition of failure for one system.

    A failed run is attributed to the first cause that applies. The failure set and the box are
    checked first, then the causes below in their order.
    """

    domain: Domain
    step_causes: Sequence[StepCause] = ()
    run_causes: Sequence[RunCause] = ()
    # Temporal logic, which is evaluated later on recorded runs.
    requirements: Requirements | None = None
    margins: Margins | None = None  # distances from failure, if the system provides them
    # Whether a native batch may report FAILED for a state outside the failure set.
    batch_reports: bool = False
    goal: Goal | None = None  # a run that ends without having reached it has failed

    @property
    def judges_whole_runs(self) -> bool:
        """Whether failure depends on a run's history, and not only on its current state."""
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
    def terminated_after_success(self) -> int:
        """The status of a run that reached its goal, but failed by `terminated="failure"`."""
        return self.first_violation + (len(self.requirements.causes) if self.requirements else 0)

    @property
    def words(self) -> list[str]:
        """A phrase for each way to fail, for the statement."""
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
        """What searches minimise: the system's own margins, or the distance to the failure set."""
        return self.margins or clearance_of(self.domain)

    @property
    def attack_guide(self) -> Margins:
        """What attackers minimise: `guide`, or else a measure that rewards extreme states."""
        return self.guide or excursion_of(self.domain)

    def clipped(self, states: np.ndarray) -> np.ndarray:
        """Recorded states, clipped to the box if they were recorded without clipping."""
        return states.clip(self.domain.low, self.domain.high) if self._keeps_unclipped else states

    def causes(self, statuses: np.ndarray, last_states: np.ndarray) -> dict[str, int]:
        """Count failures by cause. `last_states` are those of the runs with status FAILED."""
        own = [cause.name for cause in (*self.step_causes, *self.run_causes)]
        own += self.goal.causes if self.goal else []
        own += self.requirements.causes if self.requirements else []
        own += [AFTER_SUCCESS]
        names = {CRASHED: "a fault", TOLD: "what was told", **dict(enumerate(own, FIRST_CAUSE))}
        counts = Counter({name: int((statuses == code).sum()) for code, name in names.items()})
        left, inside = faces_left(self.domain, last_states)
        in_failure_set = (
            int(self.domain.in_failure(inside).sum()) if self.batch_reports else len(inside)
        )
        counts.update(
            {**left, "entering C": in_failure_set, Reported.name: len(inside) - in_failure_set}
        )
        return dict(+counts)

    @property
    def _keeps_unclipped(self) -> bool:
        """Whether to record states unclipped, since clipping could hide a violated requirement."""
        return self.judges_whole_runs and self.domain.outside == "clip"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
