"""The argument `failed_info`: the environment reports failure in the `info` of a step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from harness.simulation.failure.cause import Step
from harness.utils.errors import InputError, suggest

FailedInfo = str | Callable[[dict[str, Any]], bool]


@dataclass(eq=False)
class Reported:
    failed_info: FailedInfo

    name = "the environment's own report"
    words = "the environment's own report of it"

    def fails_step(self, step: Step) -> bool:
        key, info = self.failed_info, step.info
        if callable(key):
            return bool(key(info))
        if key not in info:
            raise InputError(
                f"info has no {key!r}; {suggest(str(key), info) if info else 'it is empty'} "
                "(for a key that comes and goes, give failed_info a function)"
            )
        return bool(info[key])
