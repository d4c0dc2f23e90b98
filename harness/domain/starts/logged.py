"""The starts of recorded runs, of which no more can be drawn."""

from dataclasses import dataclass

from harness.domain.starts.base import Starts
from harness.storage.codec import stored


@stored("starts", "logs")
@dataclass(frozen=True, eq=False, kw_only=True)
class LoggedStarts(Starts):
    kind: str = "logs"

    support_is_estimated = True
