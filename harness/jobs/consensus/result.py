"""What `consensus` returns, and how it reads."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from harness.checks.never_failed import warning_in
from harness.domain.domain import Domain
from harness.execution.job_result import JobResult
from harness.execution.request import Traces
from harness.jobs.certification.caveats import caveats_of
from harness.jobs.certification.certificate import Certificate
from harness.jobs.certification.late_failures import horizon_warning_in
from harness.jobs.certification.result import Result
from harness.jobs.consensus.condition import Condition
from harness.jobs.consensus.cross_check import CrossCheck, Verdict, verdict_of
from harness.jobs.consensus.dispute import Dispute
from harness.jobs.consensus.overlap import Overlap
from harness.jobs.consensus.ranking import Rank
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.safe_set import EmptySet, SafeSet
from harness.simulation.record import SystemRecord
from harness.storage.codec import added_later, stored
from harness.utils.display import Block, Heading, Table, bullets, listed, percent, vector
from harness.utils.notes import Note, assumptions_in, caveat

_MARKS = {"within": "", "above": " ABOVE", "undecided": " undecided"}


@stored("common-set")
@dataclass(frozen=True, eq=False)
class CommonSet:
    """The states that survive every tester, and the fresh runs of each tester on them."""

    candidate: SafeSet
    excluded_share: float
    checks: list[CrossCheck]
    certificates: list[Certificate]  # one for each tester, or none
    reason: str | None
    warning: str = added_later("")  # that failure was never seen, or that it came late

    @property
    def certified(self) -> bool:
        return bool(self.certificates)

    @property
    def safe_set(self) -> SafeSet:
        return self.candidate if self.certified else EmptySet(self.candidate.domain)

    def statement(self) -> str:
        if not self.certified:
            return f"The set that survives all testers is not certified: {self.reason}."
        first, early = self.certificates[0], [each.ended_early or 0 for each in self.certificates]
        ended_early = None if first.ended_early is None else sum(early)
        return (
            f"The set that survives all testers excludes {percent(self.excluded_share)} of the "
            f"starts. With {percent(1 - first.beta)} confidence, each tester makes a "
            f"run fail with probability at most {first.epsilon:g}, when its start is "
            f"{first.starts[0]}." + replace(first, ended_early=ended_early).definitions()
        ) + f" {self.warning}".rstrip()


@stored("consensus")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Consensus(JobResult):
    """Several testers' answers about one system, compared. The first tester is the nominal one.

    Attributes:
        verdict: "consensus", "no-consensus" or "inconclusive".
        results: Each tester's `Result`, by name.
        safe_set: The states that survive all of them.
        is_broken: Whether a generic attacker broke that set, in a short challenge.
        runs: Every simulated run.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.consensus(system, {"a": "cbf", "b": "random"}, epsilon=0.05)
        >>> result.verdict, result.results["a"].certified
        ('consensus', True)
    """

    results: dict[str, Result]
    cross_checks: list[CrossCheck]
    tolerance: float
    overlaps: list[Overlap]
    ranking: list[Rank]
    conditions: list[Condition]
    common: CommonSet
    runs: int
    subject: str | None = None  # its name in a study that compares subjects
    notes: list[str]
    challenges: list[CrossCheck] | None = added_later(None)  # generic attackers on the agreed set
    dispute: Dispute | None = added_later(None)  # the sets agree, but only by being cautious

    @property
    def verdict(self) -> Verdict:
        return "inconclusive" if self.dispute else verdict_of(self.cross_checks, self.certified)

    @property
    def certified(self) -> bool:
        """Whether every tester's set is."""
        return all(result.certified for result in self.results.values())

    @property
    def safe_set(self) -> SafeSet:
        """The states that survive all testers. Empty unless certified against each."""
        return self.common.safe_set

    @property
    def system(self) -> SystemRecord:
        return next(iter(self.results.values())).system

    @property
    def settings(self) -> dict[str, Any]:
        return next(iter(self.results.values())).settings

    @property
    def label(self) -> str:
        return "subject " * bool(self.subject) + self.short_label

    @property
    def short_label(self) -> str:
        subject = f"{self.subject}, " if self.subject else ""
        return f"{subject}ε = {self.settings['epsilon']:g}, seed {self.settings['seed']}"

    def on(self, domain: Domain) -> Self:
        results = {name: result.on(domain) for name, result in self.results.items()}
        common = replace(self.common, candidate=as_safe_set(self.common.candidate, domain))
        return replace(self, results=results, common=common)

    def noted(self, note: Note) -> Self:
        noted = JobResult.noted(self, note)
        if not (warning := warning_in([note])):
            return noted
        # Each set's statement may be quoted alone, so each must carry the warning.
        results = {name: result.noted(note) for name, result in self.results.items()}
        return replace(noted, results=results, common=replace(self.common, warning=warning))

    def failing_runs(self, scope: str) -> list[Traces]:
        return [result.counterexamples.traces for result in self.results.values()]

    @property
    def is_broken(self) -> bool:
        """Whether a generic attacker was shown to be above the tolerance on the agreed set."""
        return any(check.standing == "above" for check in self.challenges or [])

    def statement(self) -> str:
        """The verdict in words, and what came of the challenge."""
        late = horizon_warning_in(note for each in self.results.values() for note in each.notes)
        verdict = " ".join(filter(None, [self.verdict_sentence(), warning_in(self.notes), late]))
        return "\n".join(filter(None, [verdict, self.challenge_sentence()]))

    def challenge_sentence(self) -> str:
        if not self.challenges:
            return ""
        worst = max(self.challenges, key=lambda check: (check.worst.low, check.worst.rate))
        if self.is_broken:
            return (
                f"But a generic attacker breaks the set that survives them: '{worst.tester}' makes "
                f"{worst.worst} of runs fail from it. These testers are weak; try worst-case."
            )
        most = (
            f"'{worst.tester}' made {worst.worst} of runs fail"
            if worst.worst.count
            else "no run failed"
        )
        return f"Generic attackers, given a short try, did not break their shared set: {most}."

    def verdict_sentence(self) -> str:
        where = "the centroids of " if self.settings["method"] == "cover" else ""
        confidence, limit = percent(1 - self.settings["beta"]), f"{self.tolerance:g}"
        crossed = [check for check in self.cross_checks if check.owner != check.tester]
        if self.verdict == "consensus":
            return (
                f"These testers agree: {listed(list(map(repr, self.results)))}. With {confidence} "
                f"confidence, none makes more than {limit} of runs fail from {where}another's set."
            ) + (
                " But beside the rate of failure anywhere, ε is so coarse that this says little."
                if all(result.too_coarse for result in self.results.values())
                else ""
            )
        if self.verdict == "no-consensus":
            above = [check for check in crossed if check.standing == "above"]
            worst = max(above, key=lambda check: check.worst.low)
            is_at_edge = not where and worst.worst is not next(iter(worst.rates.values()))
            where = "the edge of " if is_at_edge else where
            return (
                f"The answer depends on the tester. From {where}the set certified against "
                f"'{worst.owner}', tester '{worst.tester}' makes {worst.worst} of runs fail, which "
                f"with {confidence} confidence is above the tolerance of {limit}."
            )
        if self.dispute:
            return f"No consensus is shown. {self.dispute.sentence()}"
        if not self.certified:
            names = ", ".join(f"'{name}'" for name, r in self.results.items() if not r.certified)
            return f"No answer either way, because there is no certified set for {names}."
        if len(self.results) == 1:
            return "With only one tester there is nothing to compare."
        return (
            f"No answer either way: some failure rate on another tester's set is too near the "
            f"tolerance of {limit} to be placed on either side of it."
        )

    def results_table(self) -> Table:
        figures = [result.figures() for result in self.results.values()]
        labels = dict.fromkeys(label for column in figures for label in column)
        rows = [[label, *(column.get(label, "") for column in figures)] for label in labels]
        return Table(["value [95% interval]", *self.results], rows)

    def cross_table(self) -> Table:
        cells = {(c.owner, c.tester): f"{c.worst}{_MARKS[c.standing]}" for c in self.cross_checks}
        rows = [
            [owner, *(cells.get((owner, tester), "no set") for tester in self.results)]
            for owner in self.results
        ]
        return Table(["set of ↓, tested by →", *self.results], rows)

    def overlap_table(self) -> Table:
        rows = [
            [
                f"{each.first}, two seeds (noise floor)"
                if each.first == each.second
                else f"{each.first} and {each.second}",
                "nothing excluded" if each.share is None else percent(each.share),
            ]
            for each in self.overlaps
        ]
        return Table(["sets", "overlap of what they exclude"], rows)

    def ranking_table(self) -> Table:
        rows = [[str(rank), rank.tester, str(rank.rate)] for rank in self.ranking]
        return Table(["aggressiveness", "tester", "failure rate from anywhere"], rows)

    def witness_table(self, most: int) -> Table:
        domain = self.system.domain
        rows = [
            [
                domain.in_words(each.state),
                f"{vector(each.action)}, by {each.taken_by} and never by {each.never_by}",
                each.ending(domain),
            ]
            for condition in self.conditions
            for each in condition.witnesses[:most]
        ]
        return Table(["from the state", "the action", "led in one step"], rows)

    def condition_statements(self) -> list[str]:
        return [
            f"'{each.tester}' against '{each.nominal}': {each.status}. {each.explanation}"
            for each in self.conditions
        ]

    def caveats(self, *, brief: bool = False) -> list[str]:
        """What the statements do not promise, with nothing said twice."""
        caveats = [*caveats_of(list(self.results.values()), brief=brief), *self.notes]
        if self.settings.get("event", "failure") != "failure":
            text = (
                "Each set is shown to keep its runs against its own tester only. The verdict, and "
                "the set that survives all testers, count failures and not leaving."
            )
            caveats.append(caveat("verdict-counts-failures", text))
        if any(check.worst.rate > self.settings["epsilon"] for check in self.cross_checks):
            caveats.append(
                caveat(
                    "cross-rate-above-epsilon",
                    "A failure rate on a set is above ε. Each set's bound is for its own tester "
                    "only, and these rates are separate samples, to be read with their intervals.",
                    explains_a_rate=True,
                )
            )
        return list(dict.fromkeys(caveats))

    def brief_table(self) -> Table:
        rows = []
        for name, result in self.results.items():
            others = [c for c in self.cross_checks if c.owner == name and c.tester != name]
            worst = max(others, key=lambda check: (check.worst.low, check.worst.rate), default=None)
            own = result.edge_rate or result.failure_rate
            rows.append(
                [
                    name,
                    percent(result.excluded_share) if result.certified else "not certified",
                    f"{result.runs:,}",
                    f"{own.rate:.2g}" if own else "",
                    f"{worst.tester}: {worst.worst}{_MARKS[worst.standing]}" if worst else "",
                ]
            )
        where = "between centroids" if self.settings["method"] == "cover" else "at its edge"
        return Table(
            ["set of", "excludes", "runs", f"fails {where}", "worst other tester on it"], rows
        )

    def reasons(self) -> list[Note]:
        return [
            caveat(f"not-certified: {name}", f"For '{name}', {result.reason}.", tester=name)
            for name, result in self.results.items()
            if result.reason
        ]

    def brief(self) -> list[Block]:
        alone = next(iter(self.results.values())) if len(self.results) == 1 else None
        return [
            Heading(f"Verdict: {self.verdict} ({self.system.name}, {self.label})"),
            self.statement(),
            self.brief_table(),
            (alone or self.common).statement(),
            *bullets([*self.reasons(), *self.caveats(brief=True)]),
        ]

    def blocks(self) -> list[Block]:
        witnesses = self.witness_table(most=1)
        return [
            Heading(f"Where {self.system.name} is safe ({self.label})"),
            self.results_table(),
            *(
                result.statement() if result.certified else f"'{name}': {result.statement()}"
                for name, result in self.results.items()
            ),
            *self.caveats(),
            Heading("Each tester on each set: failure rates"),
            self.cross_table(),
            self.common.statement(),
            *([self.overlap_table()] if self.overlaps else []),
            self.ranking_table(),
            Heading(
                "Do they try the same critical actions? (enough for consensus, but not needed)"
            ),
            *self.condition_statements(),
            *([witnesses] if witnesses.rows else []),
            Heading(f"Verdict: {self.verdict}"),
            self.statement(),
        ]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, as `--json` prints them."""
        return {
            "subject": self.subject,
            "epsilon": self.settings["epsilon"],
            "seed": self.settings["seed"],
            "verdict": self.verdict,
            "statement": self.statement(),
            "tolerance": self.tolerance,
            "runs": self.runs,
            "results": {name: result.summary() for name, result in self.results.items()},
            "cross_failures": _rows(self.cross_checks),
            "overlaps": [asdict(overlap) for overlap in self.overlaps],
            "ranking": [
                {
                    "tester": rank.tester,
                    "place": rank.place,
                    "tied": rank.tied,
                    **rank.rate.summary(),
                }
                for rank in self.ranking
            ],
            "conditions": [asdict(condition) for condition in self.conditions],
            "common_set": {
                "certified": self.common.certified,
                "statement": self.common.statement(),
                "excluded_share": self.common.excluded_share,
                "checks": _rows(self.common.checks),
            },
            "challenge": self.challenges
            and {"broken": self.is_broken, "checks": _rows(self.challenges)},
            "dispute": self.dispute and asdict(self.dispute),
            "notes": self.notes,
            "assumptions": assumptions_in(self.caveats()),
        }


def _rows(checks: list[CrossCheck]) -> list[dict[str, Any]]:
    return [
        {"set": check.owner, "tester": check.tester, "starts": starts, "standing": check.standing}
        | rate.summary()
        for check in checks
        for starts, rate in check.rates.items()
    ]
