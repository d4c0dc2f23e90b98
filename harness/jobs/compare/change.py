"""What a comparison of two versions found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.domain.starts.base import UNFAILED, starts_as_printed
from harness.execution.episode_means import EpisodeMeans
from harness.execution.job_result import JobResult
from harness.execution.request import Traces
from harness.jobs.certification.limiting_notes import printed_warnings, quoted_warnings, remarks
from harness.jobs.compare.difference import Difference, Verdict
from harness.jobs.compare.pairs import NEW, OLD, Pair, Pairs
from harness.jobs.compare.regression import Regression
from harness.jobs.compare.side_by_side import SideBySide, StoredPair, side_by_side
from harness.simulation.record import SystemRecord
from harness.stats.intervals import Rate
from harness.storage.codec import added_later, stored
from harness.systems.gym_system import GymSystem
from harness.utils.arguments import checks_arguments
from harness.utils.display import Block, Heading, Table, against, bullets, counted, figure_table
from harness.utils.errors import InputError
from harness.utils.notes import assumptions_in
from harness.utils.percentages import confidence, interval_of_points, percent, upper_limit
from harness.utils.plugins import package_versions


@stored("change")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Change(JobResult):
    """Whether a new version fails more than an old one, and where.

    The verdict, the difference, the regressions and `missed` are all right together, with
    confidence 1 - `beta`.

    Attributes:
        verdict: "worse" or "better": the difference is shown to be above or below zero.
            "no-worse": it is shown to be below the tolerance. Otherwise "undecided".
        difference: The new failure rate minus the old, as `rate`, `low` and `high`.
        regressions: Regions where the new version fails more, whatever the verdict. Each has its
            `rules`, `contains(states)`, `share` of the starts, `old` and `new` rates, and a `pair`.
        missed: No regression, found or not, adds more than this to the failure rate.
        pairs: Those behind the verdict: their `starts`, and whether each version `failed`.
        runs: All that were made, of both versions.
        runs_to_verdict: Those of `pairs` that had been made when it was first decided.
        runs_to_decide: If it is undecided, about the `max_runs` that would do.

    Example:
        >>> import harness
        >>> old = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> change = harness.compare(old, old, "cbf", search_runs=0)
        >>> change.verdict, change.difference.rate, change.regressions
        ('no-worse', 0.0, [])
    """

    systems: dict[str, SystemRecord]  # "old" and "new"
    labels: dict[str, str]  # the name to show for each version
    tester: str
    settings: dict[str, Any]
    difference: Difference
    regressions: list[Regression]
    missed: float
    pairs: Pairs
    pair: Pair | None  # an example that got worse, if no regression has one
    runs: int
    runs_to_verdict: int | None
    runs_to_decide: int | None
    planning_runs: int
    notes: list[str]
    versions: dict[str, str] = field(default_factory=package_versions)
    episode_means: dict[str, EpisodeMeans] | None = added_later(None)  # by version

    @property
    def mean_return(self) -> dict[str, float]:
        """For the "old" and the "new" version. It is empty if they have no rewards."""
        return {name: each.mean_return for name, each in (self.episode_means or {}).items()}

    @property
    def mean_episode_length(self) -> dict[str, float]:
        """Of the "old" and the "new" version, in steps."""
        return {name: each.mean_episode_length for name, each in (self.episode_means or {}).items()}

    # A sentence on the declared levels of stress that no pair reached.
    tested: str = added_later("")

    @property
    def verdict(self) -> Verdict:
        return self.difference.verdict(self.settings["tolerance"])

    @property
    def is_no_worse(self) -> bool:
        """Whether the verdict is "better" or "no-worse", which is what a CI test should require."""
        return self.verdict in ("better", "no-worse")

    @property
    def old(self) -> Rate:
        return self.pairs.old

    @property
    def new(self) -> Rate:
        return self.pairs.new

    @property
    def title(self) -> str:
        return (
            f"{self.labels[NEW]} against {self.labels[OLD]}, on system '{self.systems[NEW].name}'"
        )

    def stored_pairs(self) -> list[StoredPair]:
        """The example pairs that can be replayed. They are numbered from 0."""
        pairs = [
            StoredPair(each.pair, f"where {each.where}" if each.rules else "any start", each.dims)
            for each in self.regressions
            if each.pair
        ]
        return pairs + ([StoredPair(self.pair, "a start that got worse")] if self.pair else [])

    def stored_pair(self, number: int) -> StoredPair:
        if not 0 <= number < len(pairs := self.stored_pairs()):
            raise InputError(f"there is no pair {number}: {len(pairs)} are stored, numbered from 0")
        return pairs[number]

    @checks_arguments
    def replay(
        self, old: GymSystem, new: GymSystem, number: int = 0, *, tester: Any = None
    ) -> SideBySide:
        """Play both runs of a stored pair again, from their start, seed and tester's actions.

        Args:
            old: The old system.
            new: The new one.
            number: Which regression's pair, from 0.
            tester: Only for systems made by `from_function`: the one that they were compared with.

        Returns:
            The `old` and `new` runs, each with its `states` and whether it `failed`.

        Raises:
            InputError: There is no such pair, or a system does not fit.
        """
        return side_by_side(old, new, self.stored_pair(number), tester=tester)

    def failing_runs(self, scope: str) -> list[Traces]:
        return [getattr(each.pair, scope) for each in self.stored_pairs()]

    def statement(self) -> str:
        """The verdict with everything that limits it, and then what was found of regressions."""
        verdict = " ".join([self._of_the_verdict(), *quoted_warnings(self.notes)])
        return f"{verdict}\n{self._of_regressions()}"

    def opening(self) -> list[str]:
        """The paragraphs that a printout or a report begins with: the answer, then any warning."""
        return [self._of_the_verdict(), self._of_regressions(), *printed_warnings(self.notes)]

    def _of_the_verdict(self) -> str:
        tolerance, difference = self.settings["tolerance"], self.difference
        size = f"{100 * tolerance:g}"
        allowed = f"the tolerance of {size} percentage point{'s' * (size != '1')}"
        found = {
            "worse": "fails more often than the old one"
            + f", though by less than {allowed}" * (difference.high < tolerance),
            "better": "fails less often than the old one",
            "no-worse": f"is no worse than the old one, within {allowed}",
            "undecided": f"is not shown to be worse than the old one, nor to be within {allowed}",
        }[self.verdict]
        return (
            f"The new version {found}. From the same starts, {against(self.tester)}, it failed in "
            f"{self.new} and the old one in {self.old}. With {confidence(self.settings['beta'])} "
            "confidence, the failure rate changed by "
            f"{interval_of_points(difference.low, difference.high)} percentage points."
        ) + f" {self.tested}" * bool(self.tested)

    def _of_regressions(self) -> str:
        worse = (
            f"The new version alone failed from {self.pairs.worse:,} of {len(self.pairs):,} starts"
        )
        most = upper_limit(self.missed)
        if not (count := len(self.regressions)):
            looked = "found" if self.settings["search_runs"] else "looked for"
            return (
                f"No region that got worse was {looked}. {worse}, so a region that newly fails on "
                f"up to {most} of all starts could have been missed."
            )
        if not all(each.rules for each in self.regressions):
            return f"{worse}, and no rules were found for where."
        inside = self._newly_failing_in_regions()
        return (
            f"The new version got worse in {counted(count, 'region')}, as further runs confirm. "
            f"{worse}, and {inside:,} of those lie there, which is about "
            f"{percent(inside / len(self.pairs))} of all starts. Allowing for chance, it alone "
            f"fails from at most {most} of all starts, there or elsewhere."
        )

    def _newly_failing_in_regions(self) -> int:
        """The number of the survey's pairs that got worse and are in some region.

        It uses the same pairs as the overall figure, so it can never exceed that. A start that is
        in several regions counts once.
        """
        worse = self.pairs.starts[self.pairs.changes > 0]
        inside = np.any([each.region.contains(worse) for each in self.regressions], axis=0)
        return int(inside.sum())

    def regressions_table(self) -> Table:
        rows = [
            [each.where, f"{percent(each.share)} of starts", str(each.old), str(each.new)]
            for each in self.regressions
        ]
        return Table(["got worse where", "its size", "old failed there", "new failed there"], rows)

    def figures_table(self) -> Table:
        system, pairs = self.systems[NEW], f"{len(self.pairs):,} starts"
        rows = {
            "only the new version failed": f"from {self.pairs.worse:,} of {pairs}",
            "only the old version failed": f"from {self.pairs.better:,} of {pairs}",
            "starts are": starts_as_printed(system.domain.starts_in(UNFAILED)),
            "failure is": system.failure
            + f", within {counted(system.horizon, 'step')}" * system.has_steps,
            "pairs of runs, one of each version": f"{len(self.pairs):,}",
            "the verdict was known after": self.runs_to_verdict
            and f"{self.runs_to_verdict // 2:,} of those pairs",
            "all runs, with any search for regions": f"{self.runs:,}",
            "further runs that the planner rehearsed": self.planning_runs
            and f"{self.planning_runs:,}",
        }
        for version, means in (self.episode_means or {}).items():
            rows |= {f"{version} {label}": text for label, text in means.figures().items()}
        return figure_table({name: str(text) for name, text in rows.items() if text})

    def brief(self) -> list[Block]:
        return [*self._top(), *bullets(remarks(self.notes))]

    def blocks(self) -> list[Block]:
        return [*self._top(), self.figures_table(), *bullets(remarks(self.notes))]

    def _top(self) -> list[Block]:
        return [
            Heading(f"Verdict: {self.verdict} ({self.title})"),
            *self.opening(),
            *[self.regressions_table()] * bool(self.regressions),
        ]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, as `--json` prints them."""
        plain = "labels", "tester", "settings", "missed", "runs", "runs_to_verdict"
        return {
            "verdict": self.verdict,
            "statement": self.statement(),
            "difference": vars(self.difference),
            "old": self.old.summary(),
            "new": self.new.summary(),
            "regressions": [each.summary() for each in self.regressions],
            **{name: getattr(self, name) for name in (*plain, "runs_to_decide", "notes")},
            "mean_return": self.mean_return,
            "mean_episode_length": self.mean_episode_length,
            "assumptions": assumptions_in(self.notes),
        }
