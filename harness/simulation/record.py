"""The description of a system that is stored with a result.

A system holds the user's code, and loading a result must never run code. So a result stores this
plain data in its place.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.domain.theory import Theory
from harness.storage.codec import added_later, stored


@stored("system")
@dataclass(frozen=True, eq=False)
class SystemRecord:
    name: str
    domain: Domain
    horizon: int
    parameters: dict[str, Any]
    theory: Theory | None = None
    rebuild_from: str | None = None  # a Gymnasium id that, with `parameters`, rebuilds the system
    failure: str = added_later("")  # what counts as failure, in words
    ends_in_success: bool = added_later(False)  # whether terminating early means success
    caveat: str = added_later("")  # a caveat from the environment's `safety_description()`
    stress: str = added_later("")  # the stresses and the warm-up, in sentences
    must_succeed: bool = added_later(False)  # whether a run that misses its goal has failed
    has_steps: bool = added_later(True)  # False for a function, which tells only how a run ended


def as_data(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Convert parameters to plain data. A value that is not data is replaced by its name."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return as_data(value)
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(part) for part in value]
        if value is None or isinstance(value, str | int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        return f"<{getattr(value, '__name__', type(value).__name__)}>"

    return {str(key): plain(value) for key, value in parameters.items()}
