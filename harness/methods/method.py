"""What the certifier needs from a method, and the settings that all methods share."""

from typing import Annotated, Any, Literal, Protocol

from pydantic import Field

from harness.domain.domain import Domain
from harness.execution.request import Job, Outcomes, Traces
from harness.execution.run_counter import DEFAULT_COUNTEREXAMPLE_MB
from harness.safe_sets.family import Family
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.record import SystemRecord
from harness.utils.notes import Note, advice
from harness.utils.options import Count, Natural, Options, Probability

Event = Literal["failure", "failure-or-leaving"]

MORE_RUNS = "more-runs"  # the topic of advice that names a larger `max_runs`

_NUMBERS_AT_ONCE = 2**22


class Guarantee(Options):
    """The promise wanted: probability at most `epsilon`, with confidence 1 - `beta`."""

    epsilon: Probability = 1e-3
    beta: Probability = 0.1
    seed: Natural = 0
    counterexample_mb: Annotated[float, Field(ge=0)] = DEFAULT_COUNTEREXAMPLE_MB


class MethodSettings(Guarantee):
    max_runs: Count | None = None  # None: the method's own limit
    rule: Literal["spending", "paper"] = "spending"

    def check_fit(self, domain: Domain) -> None:
        """Refuse settings that do not suit `domain`, before a folder is tied to them."""

    def without_effect(self) -> dict[str, str]:
        """The method's own settings that were given but have no effect, each with the reason."""
        return {}

    @property
    def can_go_on(self) -> bool:
        """Whether a finished job's folder keeps its runs, for a job with a larger `max_runs`."""
        return self.max_runs is not None

    def stream_purpose(self) -> list[Any]:
        """What besides the seed must change the job's runs."""
        return []

    def earlier_failures(self, system: SystemRecord) -> list[Traces]:
        """The failing runs of an earlier job that this one builds on, if it was of this system."""
        return []


class Method(Protocol):
    event: Event
    stakes_on_first_attempt: bool  # whether its first attempt gets most of β
    default_budget: int
    follow_up_runs: int  # to measure the certified set from starts spread over all of it
    history: list[tuple[int, float]]  # (runs so far, share excluded)

    def propose(self, needed: int) -> Job[SafeSet | Family]:
        """Search until a set or family is worth an attempt, in which `needed` clean runs pass.

        May raise `NotCertified`.
        """

    def wants(self, candidate: SafeSet) -> dict[str, Any]:
        """What an attempt's requests should keep, to judge the event and to learn from it."""

    def learn(self, outcomes: Outcomes) -> None:
        """Take in the runs that refuted the last proposal."""

    def inherit(self, outcomes: Outcomes) -> None:
        """Take in the runs of an earlier search, before proposing anything."""

    def candidate(self) -> SafeSet:
        """The set as it stands."""

    def advice(self, excluded: float) -> list[Note]:
        """What would give a better set than one that excludes this fraction."""


def runs_at_once(horizon: int, dimensions: int) -> int:
    """For a request that may keep every state of its runs, so that its memory stays bounded."""
    return min(max(_NUMBERS_AT_ONCE // (horizon * dimensions), 32), 2**14)


def more_runs(why: str, runs: float, times: int = 4) -> Note:
    """Advises a round budget of `times` these `runs`."""
    more = int(float(f"{times * runs:.2g}"))
    text = f"{why} Try max_runs = {more}; a job that has a folder goes on from its runs."
    return advice(MORE_RUNS, text, max_runs=more)


def events(outcomes: Outcomes, event: Event) -> int:
    happened = outcomes.failed if event == "failure" else outcomes.failed | outcomes.left
    return int(happened.sum())
