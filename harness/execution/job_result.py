"""The base class of every result that a job returns and that a folder can store."""

from dataclasses import replace
from typing import Any

from harness.execution.request import Traces
from harness.storage.folder import Saved
from harness.utils.display import Displayed
from harness.utils.notes import Note


class JobResult(Saved, Displayed):
    """A result that can be saved, printed and given further notes."""

    def failing_runs(self, scope: str) -> list[Traces]:
        """The stored failing runs of one simulator. `scope` is empty if the job had only one."""
        return []

    def noted(self: Any, note: Note) -> Any:
        """A copy of this result with one more note, unless it has that note already."""
        return replace(self, notes=list(dict.fromkeys([*self.notes, note])))

    def noted_for(self, scope: str, note: Note) -> Any:
        """As `noted`, for a note that concerns only one subject of a study, or one version."""
        return self.noted(note.prefixed(f"For '{scope}': ").about(f"'{scope}'"))
