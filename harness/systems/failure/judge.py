"""How runs end, and what is needed to judge their records."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from harness.requirements.requirement import Requirements
from harness.space.clearance import excursion_of
from harness.space.domain import Domain
from harness.space.regions import Margins
from harness.systems.failure.status import CRASHED, FAILED_RUN, REPORTED, TERMINATED, TOLD, VIOLATED

_CAUSES = {
    CRASHED: "a fault",
    REPORTED: "the environment's own report",
    TERMINATED: "the environment terminating",
    FAILED_RUN: "failed_run",
    TOLD: "what was told",
}


@dataclass(frozen=True, eq=False)
class Judge:
    domain: Domain
    margins: Margins | None = None  # the system's own
    guide: Margins | None = None  # those, or else the distance to C
    requirements: Requirements | None = None
    judges_whole_runs: bool = False  # so states are recorded unclipped, and do not tell the future
    batch_reports: bool = False  # whether a native batch's FAILED may be from outside C

    @property
    def attack_guide(self) -> Margins:
        return self.guide or excursion_of(self.domain)

    def clipped(self, states: np.ndarray) -> np.ndarray:
        if self.judges_whole_runs and self.domain.outside == "clip":
            return states.clip(self.domain.low, self.domain.high)
        return states

    def causes(self, statuses: np.ndarray, last_states: np.ndarray) -> dict[str, int]:
        """`last_states` are those of the runs whose status is FAILED."""
        domain, names = self.domain, dict(_CAUSES)
        if self.requirements:
            names |= dict(enumerate(self.requirements.causes, VIOLATED))
        counts = Counter({name: int((statuses == code).sum()) for code, name in names.items()})
        if domain.can_be_left:
            beyond = np.maximum(domain.low - last_states, last_states - domain.high) / domain.scale
            escaped = beyond.max(axis=1) > 0
            dims = beyond[escaped].argmax(axis=1).tolist()
            counts.update(f"leaving the box in {domain.names[dim]}" for dim in dims)
            last_states = last_states[~escaped]
        in_c = int(domain.in_failure(last_states).sum()) if self.batch_reports else len(last_states)
        counts.update({"entering C": in_c, names[REPORTED]: len(last_states) - in_c})
        return dict(+counts)
