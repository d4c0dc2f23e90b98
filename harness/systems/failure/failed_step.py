"""`failed_step`: the user's function of all that a step gave says so."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harness.base.errors import InputError
from harness.systems.failure.cause import Step
from harness.systems.observations import copied


@dataclass(eq=False)
class FailedStep:
    function: Callable[[Step], bool]
    state_size: int  # it sees no parameter

    name = "failed_step"
    words = "what failed_step says of a step"

    def fails_step(self, step: Step) -> bool:
        state, observation = step.state[: self.state_size].copy(), copied(step.observation)
        failed = self.function(replace(step, state=state, observation=observation))
        if not isinstance(failed, bool | np.bool_):
            raise InputError(f"failed_step must return True or False, not {failed!r:.80}")
        return bool(failed)
