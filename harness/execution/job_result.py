"""The base class of every result that a job returns and that a folder can store."""

from dataclasses import replace
from typing import Any

from harness.execution.request import Traces
from harness.storage.folder import Saved
from harness.utils.display import Displayed
from harness.utils.notes import Note


class JobResult(Saved, Displayed):
    """What a job returns and a folder holds."""

    def failing_runs(self, scope: str) -> list[Traces]:
        """Those stored for one subject of a study, or with an empty `scope` for the only one."""
        return []

    def noted(self: Any, note: Note) -> Any:
        return replace(self, notes=list(dict.fromkeys([*self.notes, note])))
