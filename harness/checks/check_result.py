"""What the check before a job found. Later checks, and the job itself, act on this."""

from dataclasses import dataclass

from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes, Request
from harness.utils.notes import Note, assumption

NEVER_REPEAT = assumption(
    "runs do not repeat",
    "Runs do not repeat on the same seed: the simulator, subject or tester ignores it. Their "
    "independence is assumed, and replays are not exact.",
).with_warning("the same start and seed gave different runs, so the runs may not be independent.")


@dataclass(frozen=True)
class CheckResult:
    """The findings for one tester.

    Attributes:
        isolation: The measures that the job must take before each run.
        runs: How many runs the check made, including those that it will make after the job.
        notes: What the job's result must say.
        reference: The trial runs, with their traces, if they are repeatable. A folder stores them,
            so that it can be told later whether the system has changed.
        has_hidden_state: Whether anything carried over between runs until it was isolated.
        to_repeat: A trial run to make again after the job, with its isolation and its outcome.
        has_failed: Whether a trial run failed. It is needed only if there is no `reference`.
    """

    isolation: Isolation
    runs: int
    notes: list[Note]
    reference: Outcomes | None
    has_hidden_state: bool
    to_repeat: tuple[Isolation, Request, Outcomes] | None
    has_failed: bool = False
