"""Follows a job through its checkpoint, and notices when the two part ways."""

from harness.execution.request import Outcomes, Request
from harness.storage.checkpoint import Checkpoint


class Diverged(Exception):
    """The job no longer asks for the runs that are stored. It must restart, and inherit them."""


class Recording:
    """One pass of a job over the checkpoint, from its first request on."""

    def __init__(self, checkpoint: Checkpoint, scope: str = "") -> None:
        self._checkpoint, self._scope = checkpoint, scope
        self._unvisited = checkpoint.requests(scope)
        history = checkpoint.history(scope)
        self.is_unverified = history.from_format_1 and not history.restarts

    def open(self, request: Request) -> dict[int, Outcomes]:
        """The parts of `request` that are already answered, by the index of their first run."""
        self._key, self._spent = self._scope + request.key(), request.spent
        parts = self._checkpoint.read(self._key)
        self._unvisited.discard(self._key)
        if (
            self._unvisited
            and not request.is_optional
            and sum(map(len, parts.values())) < len(request)
        ):
            raise Diverged
        return parts

    def write(self, first: int, outcomes: Outcomes, *, may_wait: bool = False) -> None:
        self._checkpoint.write(self._key, first, outcomes, self._spent, may_wait=may_wait)
