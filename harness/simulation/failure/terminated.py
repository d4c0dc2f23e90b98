"""The argument `terminated="failure"`: a run fails when the environment terminates."""

from harness.simulation.failure.cause import Step


class Terminated:
    name = words = "the environment terminating"

    def fails_step(self, step: Step) -> bool:
        return step.terminated
