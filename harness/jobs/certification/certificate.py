"""A certificate, and the sentences that state it. `issuing.py` makes them."""

from dataclasses import dataclass, replace
from typing import Self

from harness.methods.method import Event
from harness.safe_sets.safe_set import CENTROIDS
from harness.safe_sets.tested_starts import TestedStarts
from harness.simulation.stresses.kinds import with_ranges
from harness.storage.codec import added_later, stored
from harness.utils.display import against, listed
from harness.utils.notes import Note, caveat
from harness.utils.percentages import bound, confidence

LOGGED = "(logged)"  # the tester of recorded runs


@stored("certificate")
@dataclass(frozen=True, kw_only=True)
class Certificate:
    """From each of the distributions `starts`, `event` has probability at most `epsilon`."""

    tester: str
    horizon: int
    starts: list[str]
    event: Event
    epsilon: float
    beta: float
    rule: str  # "spending", "paper", "single" (one attempt), "sequential" or "interval"
    attempt: int
    runs: int  # fresh runs of the attempt that passed: at least this many from each distribution
    failures: int = added_later(0)  # among them
    failure: str = added_later("")  # what counted as one, in words
    ended_early: int | None = added_later(None)  # of those runs: before the horizon, not failed
    ends_in_success: bool = added_later(False)
    pool: list[str] | None = added_later(None)  # its members, if the tester is one
    stress: str = added_later("")  # what the subject was under, in sentences
    tested: str | None = added_later(None)  # what the starts left out; None in older releases

    def limited_to(self, tested: TestedStarts) -> Self:
        """It quotes the ranges that were tested, where they are less than those declared."""
        return replace(self, stress=with_ranges(self.stress, tested.ranges), tested=tested.words)

    @property
    def run(self) -> str:
        """A run and its length, in words."""
        return {0: "a run", 1: "a run of one step"}.get(
            self.horizon, f"a run of {self.horizon} steps"
        )

    def sentence(self) -> str:
        """The guarantee, with the definitions that it needs."""
        return self.guarantee() + self.definitions()

    def guarantee(self) -> str:
        happens = "fails" if self.event == "failure" else "fails or leaves the set"
        sure = f"{'Nominally with' if self.rule == 'paper' else 'With'} {confidence(self.beta)}"
        tester = "like those logged" if self.tester == LOGGED else against(self.tester)
        if self.pool:
            tester = f"against the worst of a frozen pool of testers ({listed(self.pool)})"
        starts = ", and also when it is ".join(self.starts)
        return (
            f"{sure} confidence, {self.run} {tester} {happens} with probability at most "
            f"{bound(self.epsilon)}, when its start is {starts}."
        )

    def definitions(self) -> str:
        """The stresses, what counted as failure, and how many runs ended before the horizon."""
        words = "".join(f" {each}" for each in (self.stress, self.tested) if each)
        words += f" Failure is {self.failure}." if self.failure else ""
        if not self.ended_early or not self.horizon:  # a function does not tell of its steps
            return words
        how = "in success" if self.ends_in_success else "without failing"
        return f"{words} {self.ended_early:,} of the certifying runs ended early, {how}."

    def caveats(self) -> list[Note]:
        """What it does not promise."""
        caveats = {
            "average": "The bound is an average over the starts in the set, so a single start may "
            "be riskier. It does not cover other testers, longer runs, or anything that the "
            "simulator leaves out."
        }
        if self.event != "failure":
            caveats["average"] += (
                " Staying in the set is shown for one horizon, and does not carry over to the next,"
                " since later states are not distributed like starts. For a bound on long runs,"
                " validate the set on system.replace(horizon=...)."
            )
        if self.pool:
            caveats["pool"] = (
                "The pool holds the strongest attackers that were found. Stronger ones may exist."
            )
        if CENTROIDS in self.starts:
            caveats["centroids"] = (
                "The set is made of grid cells. The bound is for their centres (the centroids), "
                "and not for the states between them. The critical centroids are those next to "
                "an excluded cell."
            )
        if self.rule == "paper":
            caveats["paper-rule"] = (
                "This used the paper's stopping rule, which is unsound: it does not allow for "
                "having made several attempts, so the stated confidence does not hold."
            )
        return [caveat(topic, text) for topic, text in caveats.items()]
