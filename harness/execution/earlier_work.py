"""The runs that were made before a job's own: by the checks, or by an earlier job in its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from harness.execution.request import Outcomes
from harness.storage.job_folder import JobFolder
from harness.utils.notes import Note, caveat


@dataclass(frozen=True)
class EarlierWork:
    """What a job is told, as it begins, about the runs that came before it.

    Those runs count toward its `runs` and its budget. It may learn from them, but it never uses
    them as evidence for a certificate.

    Attributes:
        check_runs: The number of runs that the check before the job made, by tester.
        notes: Notes that the job must add to its result.
        outcomes: The runs of an earlier search in this folder that could not be resumed, for
            example because the budget has changed.
        restart: Extra entropy for the job's random streams, so that it does not draw the starts of
            that search again.
        spent: The fraction of β that the earlier search may have used up.
        result: The result of the job with a smaller budget that this one continues, if any.
        digest: For `compare`, the simulator's digest when the folder's comparison began.
    """

    check_runs: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    outcomes: Sequence[Outcomes] = ()
    restart: Sequence[int] = ()
    spent: float = 0.0
    result: Any = None
    digest: str | None = None

    @property
    def inherited_runs(self) -> int:
        return sum(map(len, self.outcomes))

    @property
    def runs(self) -> int:
        before = self.inherited_runs
        # That job's total also includes the runs of its check, whose outcomes were not kept.
        if before and self.result is not None:
            before = max(before, self.result.runs)
        return sum(self.check_runs.values()) + before

    def inheriting(self, folder: JobFolder, scope: str = "") -> Self:
        """This, with the runs that the folder's checkpoint set aside when the job was restarted."""
        checkpoint = folder.checkpoint
        if checkpoint is None or not (outcomes := checkpoint.set_aside(scope)):
            return self
        history, runs = checkpoint.history(scope), sum(map(len, outcomes))
        text = (
            f"{runs:,} runs are from an earlier search in this folder, with another budget, "
            "release or machine. They count in the runs, and are not used as evidence. Both "
            "searches together keep the stated confidence."
        )
        return replace(
            self,
            notes=[*self.notes, caveat("inherited", text, runs=runs)],
            outcomes=outcomes,
            restart=[history.restarts],
            spent=history.spent,
            result=folder.earlier,
        )
