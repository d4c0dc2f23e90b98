"""Resumes a job, by answering its requests from the checkpoint for as long as they match.

A job's requests depend only on its seed and on earlier outcomes. So when it is run again from the
beginning, it asks for the same runs, and reaches the point where it stopped without simulating.
"""

from harness.execution.request import Outcomes, Request
from harness.storage.checkpoint import Checkpoint


class Diverged(Exception):
    """The job asks for other runs than the checkpoint holds, as it may with another budget.

    It must then be restarted, and is given the stored runs as `EarlierWork`.
    """


class Recording:
    """Reads and writes the checkpoint during one pass of a job, from its first request on."""

    def __init__(self, checkpoint: Checkpoint, scope: str = "") -> None:
        self._checkpoint, self._scope = checkpoint, scope
        self._unvisited = checkpoint.requests(scope)
        history = checkpoint.history(scope)
        self.is_unverified = history.from_format_1 and not history.restarts

    def open(self, request: Request) -> dict[int, Outcomes]:
        """The parts of `request` that are already stored, by the index of their first run.

        Raises `Diverged` if runs are missing although the checkpoint holds requests that the job
        has not made yet.
        """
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
