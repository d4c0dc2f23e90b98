"""The argument `failed_step`: a function of one step, with its reward and info, decides failure."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from harness.simulation.failure.cause import Step, as_verdict
from harness.simulation.observations import copied


@dataclass(eq=False)
class FailedStep:
    function: Callable[[Step], bool]
    # The function sees only this many values, and not the varied parameters after them.
    state_size: int

    name = "failed_step"
    words = "what failed_step says of a step"

    def fails_step(self, step: Step) -> bool:
        state, observation = step.state[: self.state_size].copy(), copied(step.observation)
        failed = self.function(replace(step, state=state, observation=observation))
        return as_verdict(failed, self.name)
