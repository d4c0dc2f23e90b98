"""The argument `terminated="failure"`: a run fails when the environment terminates."""

from harness.simulation.failure.cause import Step

# Such runs are counted apart, so that a result can warn that its goal may end the episode.
AFTER_SUCCESS = "the environment terminating after success"


class Terminated:
    name = words = "the environment terminating"

    def fails_step(self, step: Step) -> bool:
        return step.terminated
