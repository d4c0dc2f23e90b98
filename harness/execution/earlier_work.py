"""What a job inherits, and what all jobs' results share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from harness.execution.request import Outcomes
from harness.storage.job_folder import JobFolder
from harness.utils.notes import Note, caveat


@dataclass(frozen=True)
class EarlierWork:
    """Runs made before a job's own. They count in its `runs`, and are never evidence."""

    check_runs: Mapping[str, int] = field(default_factory=dict)  # by tester
    notes: Sequence[Note] = ()
    outcomes: Sequence[Outcomes] = ()  # of a search that could not be followed any further
    restart: Sequence[int] = ()  # added to a stream's purpose, so that none is drawn again
    spent: float = 0.0  # the share of β which that search may have used
    result: Any = None  # the result of a job with a smaller budget, which this one goes on from
    digest: str | None = None  # of the simulator, when the comparison in a folder began

    @property
    def inherited_runs(self) -> int:
        return sum(map(len, self.outcomes))

    @property
    def runs(self) -> int:
        before = self.inherited_runs
        if before and self.result is not None:  # its check made runs too, which are not kept
            before = max(before, self.result.runs)
        return sum(self.check_runs.values()) + before

    def inheriting(self, folder: JobFolder, scope: str = "") -> Self:
        checkpoint = folder.checkpoint
        if checkpoint is None or not (outcomes := checkpoint.set_aside(scope)):
            return self
        history, runs = checkpoint.history(scope), sum(map(len, outcomes))
        text = (
            f"{runs:,} runs are from an earlier search in this folder, with another budget, "
            "release or machine. They count in the runs, and are not used as evidence. Both "
            "searches together stay within β."
        )
        return replace(
            self,
            notes=[*self.notes, caveat("inherited", text, runs=runs)],
            outcomes=outcomes,
            restart=[history.restarts],
            spent=history.spent,
            result=folder.earlier,
        )
