"""The argument `failed_run`: a function of a whole run's states and actions decides failure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.simulation.failure.cause import as_verdict


@dataclass(eq=False)
class FailedRun:
    function: Callable[[np.ndarray, np.ndarray], bool]

    name = "failed_run"
    words = "what failed_run says of the whole run"

    def fails_run(self, states: np.ndarray, actions: np.ndarray) -> bool:
        failed = self.function(states, actions)
        return as_verdict(failed, self.name)
