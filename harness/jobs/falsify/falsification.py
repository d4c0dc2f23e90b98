"""What `falsify` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.execution.job_result import JobResult
from harness.execution.request import Traces
from harness.execution.run_counter import Counterexamples
from harness.jobs.certification.limiting_notes import printed_warnings, quoted_warnings, remarks
from harness.jobs.replay.replay import Counterexample
from harness.simulation.record import SystemRecord
from harness.storage.codec import stored
from harness.utils.display import Block, Heading, Table, against, bullets
from harness.utils.notes import assumptions_in
from harness.utils.plugins import package_versions

_BRIEF_ROWS = 28


@stored("falsification")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Falsification(JobResult):
    """A failing run, or the fact that none was found. The second is no evidence of safety.

    Attributes:
        found: Whether a run failed.
        runs: Every simulated run, those of the check and of the confirming replay included.
        start: Where the failing run began, or None.
        nearest: The start of the run that came nearest to failing, if none did.

    Example:
        >>> import harness
        >>> found = harness.falsify(harness.GymSystem("safegym:TwoRobotCBF-v0"), "cbf")
        >>> found.start.shape, found.run.actions.shape[1]
        ((6,), 2)
    """

    system: SystemRecord
    tester: str
    found: bool
    runs: int
    start: np.ndarray | None
    nearest: np.ndarray | None
    counterexamples: Counterexamples
    settings: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=package_versions)

    @property
    def run(self) -> Counterexample | None:
        """The failing run's `states`, `actions` and `seed`. One that broke has no record."""
        traces = self.counterexamples.traces
        return Counterexample.of(f"tester '{self.tester}'", traces, 0) if len(traces) else None

    def failing_runs(self, scope: str) -> list[Traces]:
        return [self.counterexamples.traces]

    def statement(self) -> str:
        """What was found, with everything that limits it."""
        return " ".join([self._answer(), *quoted_warnings(self.notes)])

    def _answer(self) -> str:
        where, tester = " from the given set" * bool(self.settings["within"]), against(self.tester)
        if self.settings["search_actions"]:
            tester = "with disturbances that the search chose"
        if not self.found:
            return (
                f"No failure was found{where} in {self.runs:,} runs {tester}. That is no evidence "
                "of safety, because a search can miss failures. For a bound on the failure rate, "
                f"use {'validate' if where else 'quantify'}."
            )
        when = f" at step {len(self.run.actions)}" if self.run and self.run.has_steps else ""
        return f"A run{where} {tester} failed{when}. Finding it took {self.runs:,} runs."

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, as `--json` prints them."""
        run = self.run
        return {
            "system": self.system.name,
            **{name: getattr(self, name) for name in ("tester", "found", "runs", "notes")},
            "statement": self.statement(),
            "assumptions": assumptions_in(self.notes),
            "start": None if self.start is None else self.start.tolist(),
            "seed": run and run.seed,
            "states": run and run.states.tolist(),
            "actions": run and run.actions.tolist(),
            "settings": self.settings,
        }

    def brief(self) -> list[Block]:
        return [
            each
            for each in self.blocks()
            if not isinstance(each, Table) or len(each.rows) <= _BRIEF_ROWS
        ]

    def blocks(self) -> list[Block]:
        domain, state = self.system.domain, self.start if self.found else self.nearest
        title = "A failure was found" if self.found else "No failure was found"
        which = "at the start" if self.found else "start of the run that came nearest to failing"
        columns = {} if state is None else {which: state}
        columns |= (
            {"at the failure": self.run.states[-1]} if self.run and self.run.has_steps else {}
        )
        rows = [
            [domain.label(dim), *(f"{each[dim]:.4g}" for each in columns.values())]
            for dim in range(domain.dimensions)
        ]
        return [
            Heading(f"{title} (system '{self.system.name}')"),
            self._answer(),
            *printed_warnings(self.notes),
            *[Table(["variable", *columns], rows)] * bool(columns),
            *bullets(remarks(self.notes)),
        ]
