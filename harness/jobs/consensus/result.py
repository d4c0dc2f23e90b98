"""What `consensus` returns, and how it reads."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from harness.domain.domain import Domain
from harness.execution.job_result import JobResult
from harness.execution.request import Traces
from harness.jobs.certification.caveats import caveats_of
from harness.jobs.certification.certificate import Certificate
from harness.jobs.certification.limiting_notes import (
    is_limiting,
    one_of_each,
    printed_warnings,
    quoted_warnings,
    remarks,
)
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
from harness.utils.display import Block, Heading, Table, bullets, listed, vector
from harness.utils.notes import Note, assumptions_in, caveat
from harness.utils.percentages import bound, confidence, percent

_MARKS = {"within": "", "above": ": TOO OFTEN", "undecided": ": undecided"}
_CONDITIONS = {
    "holds": "take the same critical actions",
    "fails": "take different critical actions",
    "not tested": "were not compared in this way",
}


@stored("common-set")
@dataclass(frozen=True, eq=False)
class CommonSet:
    """The states that survive every tester, and the fresh runs of each tester on them."""

    candidate: SafeSet
    excluded_share: float
    checks: list[CrossCheck]
    certificates: list[Certificate]  # one for each tester, or none
    reason: str | None
    warning: str = added_later("")  # the sentences that limit its claim

    @property
    def certified(self) -> bool:
        return bool(self.certificates)

    @property
    def safe_set(self) -> SafeSet:
        return self.candidate if self.certified else EmptySet(self.candidate.domain)

    def statement(self) -> str:
        return f"{self.claim()} {self.warning * self.certified}".rstrip()

    def claim(self) -> str:
        """The statement without its warnings."""
        if not self.certified:
            return f"The intersection of the testers' sets is not certified: {self.reason}."
        first, early = self.certificates[0], [each.ended_early or 0 for each in self.certificates]
        ended_early = None if first.ended_early is None else sum(early)
        return (
            "The intersection of the testers' sets is certified against them all, and "
            f"excludes {percent(self.excluded_share)} of the starts. With {confidence(first.beta)} "
            f"confidence, each tester makes {first.run} fail with probability at most "
            f"{bound(first.epsilon)}, when its start is {first.starts[0]}."
        ) + replace(first, ended_early=ended_early).definitions()


@stored("consensus")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Consensus(JobResult):
    """Whether several testers agree about where one system is safe.

    Attributes:
        verdict: "consensus", "no-consensus" or "inconclusive".
        results: Each tester's `Result`, by name.
        safe_set: The intersection of their sets, if it is certified against all of them.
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
        """Names it among the comparisons of a study, as the keys of stored tables do."""
        subject = f"subject {self.subject}, " if self.subject else ""
        return f"{subject}ε = {self.settings['epsilon']:g}, seed {self.settings['seed']}"

    @property
    def short_label(self) -> str:
        """The same, as it is printed."""
        subject = f"{self.subject}, " if self.subject else ""
        return f"{subject}bound {bound(self.settings['epsilon'])}, seed {self.settings['seed']}"

    def on(self, domain: Domain) -> Self:
        results = {name: result.on(domain) for name, result in self.results.items()}
        common = replace(self.common, candidate=as_safe_set(self.common.candidate, domain))
        return replace(self, results=results, common=common)

    def noted(self, note: Note) -> Self:
        noted = JobResult.noted(self, note)
        if not (warning := " ".join(quoted_warnings([note]))):
            return noted
        # Each set's statement may be quoted alone, so each must carry the warning.
        results = {name: result.noted(note) for name, result in self.results.items()}
        warning = f"{self.common.warning.replace(warning, '')} {warning}".strip()
        return replace(noted, results=results, common=replace(self.common, warning=warning))

    def failing_runs(self, scope: str) -> list[Traces]:
        return [result.counterexamples.traces for result in self.results.values()]

    @property
    def is_broken(self) -> bool:
        """Whether a generic attacker was shown to be above the tolerance on the agreed set."""
        return any(check.standing == "above" for check in self.challenges or [])

    def statement(self) -> str:
        """The verdict with everything that limits it, and then what came of the challenge."""
        warnings = quoted_warnings(one_of_each(self.caveats()))
        verdict = " ".join([self.verdict_sentence(), *warnings])
        return "\n".join(filter(None, [verdict, self.challenge_sentence()]))

    def opening(self) -> list[str]:
        """The paragraphs that a printout or a report begins with: the answer, then any warning."""
        warnings = printed_warnings(one_of_each(self.caveats()))
        return [*self.answer(), *warnings]

    def answer(self) -> list[str]:
        return [
            *filter(None, [self.verdict_sentence(), self.challenge_sentence()]),
            *self.reasons(),
        ]

    def challenge_sentence(self) -> str:
        if not self.challenges:
            return ""
        worst = max(self.challenges, key=lambda check: (check.worst.low, check.worst.rate))
        if self.is_broken:
            return (
                "But a generic attacker breaks even the intersection of the testers' sets: "
                f"'{worst.tester}' made {worst.worst} fail from it. These testers are weak, so try "
                "agents.worst_case, or the command worst-case."
            )
        if self.verdict == "no-consensus":  # the testers have already broken each other's sets
            return ""
        most = f"the strongest, '{worst.tester}', made {worst.worst} fail"
        if not any(check.worst.count for check in self.challenges):
            most = f"none of their {sum(check.runs for check in self.challenges):,} runs failed"
        return (
            "Generic attackers also had a short try at the intersection of the testers' sets, and "
            f"did not break it: {most}."
        )

    def verdict_sentence(self) -> str:
        where = "the centroids of " if self.settings["method"] == "cover" else ""
        sure, limit = confidence(self.settings["beta"]), bound(self.tolerance)
        crossed = [check for check in self.cross_checks if check.owner != check.tester]
        if self.verdict == "consensus":
            return (
                f"These testers agree: {listed(list(map(repr, self.results)))}. With {sure} "
                f"confidence, none makes more than {limit} of runs fail from {where}a set that was "
                "certified against another."
            ) + (
                " But failures are so rare from all starts that this says little, so try a smaller "
                "epsilon."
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
                f"'{worst.owner}', tester '{worst.tester}' made {worst.worst} fail, which with "
                f"{sure} confidence is more than the {limit} that counts as agreement."
            )
        if self.dispute:
            return f"No consensus is shown. {self.dispute.sentence()}"
        if not self.certified:
            names = ", ".join(f"'{name}'" for name, r in self.results.items() if not r.certified)
            return f"No answer either way, because there is no certified set for {names}."
        if len(self.results) == 1:
            return "With only one tester there is nothing to compare."
        return (
            "No answer either way: a tester's failure rate from another's set is too near the "
            f"{limit} that counts as agreement to be placed on either side of it."
        )

    def results_table(self) -> Table:
        figures = [
            {"certified": _certified(result)} | result.figures() for result in self.results.values()
        ]
        labels = dict.fromkeys(label for column in figures for label in column)
        rows = [[label, *(column.get(label, "") for column in figures)] for label in labels]
        return Table(["the set certified against", *self.results], rows)

    def cross_table(self) -> Table:
        cells = {(c.owner, c.tester): f"{c.worst}{_MARKS[c.standing]}" for c in self.cross_checks}
        rows = [
            [owner, *(cells.get((owner, tester), "no set") for tester in self.results)]
            for owner in self.results
        ]
        return Table(
            ["from the set of", *(f"failed against {name}" for name in self.results)], rows
        )

    def overlap_table(self) -> Table:
        rows = [
            [
                f"{each.first}, with two seeds (so by chance alone)"
                if each.first == each.second
                else f"{each.first} and {each.second}",
                "nothing excluded" if each.share is None else percent(each.share),
            ]
            for each in self.overlaps
        ]
        return Table(["two sets", "of the starts that either excludes, both exclude"], rows)

    def ranking_table(self) -> Table:
        rows = [[str(rank), rank.tester, str(rank.rate)] for rank in self.ranking]
        return Table(["rank, strongest first", "tester", "failed, from all the starts"], rows)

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
            f"'{each.tester}' and '{each.nominal}' {_CONDITIONS[each.status]}. {each.explanation}"
            for each in self.conditions
        ]

    def caveats(self, *, brief: bool = False) -> list[str]:
        """What the statements do not promise, with nothing said twice."""
        rates = {rank.tester: rank.rate for rank in self.ranking}
        caveats = [*caveats_of(list(self.results.values()), brief=brief, rates=rates), *self.notes]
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
                    "Runs from a set failed more often than its bound. A set's bound is only for "
                    "the tester that it was certified against, and a small sample can exceed it by "
                    "chance.",
                    explains_a_rate=True,
                )
            )
        return list(dict.fromkeys(caveats))

    def brief_table(self) -> Table:
        rows = []
        for name, result in self.results.items():
            others = [c for c in self.cross_checks if c.owner == name and c.tester != name]
            worst = max(others, key=lambda check: (check.worst.low, check.worst.rate), default=None)
            rows.append(
                [
                    name,
                    percent(result.excluded_share) if result.certified else "not certified",
                    str(result.failure_rate or ""),
                    f"{worst.tester}: {worst.worst}{_MARKS[worst.standing]}" if worst else "",
                ]
            )
        failed = "failed against that tester", "failed against the worst other"
        return Table(["set of", "starts excluded", *failed], rows)

    def reasons(self) -> list[Note]:
        return [
            caveat(
                f"not-certified: {name}",
                f"No set is certified against '{name}': {result.reason}.",
                tester=name,
            )
            for name, result in self.results.items()
            if result.reason
        ]

    def brief(self) -> list[Block]:
        alone = next(iter(self.results.values())) if len(self.results) == 1 else None
        return [
            self._heading(),
            *self.opening(),
            self.brief_table(),
            (alone or self.common).claim(),
            *bullets(remarks(self.caveats(brief=True))),
        ]

    def blocks(self) -> list[Block]:
        warned = list(filter(is_limiting, one_of_each(self.caveats())))
        return [
            self._heading(),
            *self.opening(),
            self.cross_table(),
            "These are new runs. Each set's own figures, further down, count other runs.",
            self.common.claim(),
            Heading("Each tester's set"),
            *(
                result.claim() if result.certified else f"'{name}': {result.claim()}"
                for name, result in self.results.items()
                if result.certified or result.fallback
            ),
            self.results_table(),
            *(f"- {note}" for note in self.caveats() if note not in warned),
            Heading("How the testers differ"),
            self.ranking_table(),
            *([self.overlap_table()] if self.overlaps else []),
            *self._condition_blocks(),
        ]

    def _heading(self) -> Heading:
        return Heading(f"Verdict: {self.verdict} (system '{self.system.name}', {self.short_label})")

    def _condition_blocks(self) -> list[Block]:
        if all(each.status == "not tested" for each in self.conditions):
            return []
        witnesses = self.witness_table(most=1)
        return [
            "An action is critical if it can lead out of the set in one step. Testers that take "
            "the same critical actions find the same set, given enough runs. Testers that do not "
            "may still agree.",
            *(f"- {each}" for each in self.condition_statements()),
            *([witnesses] if witnesses.rows else []),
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


def _certified(result: Result) -> str:
    if result.fallback and result.fallback.certificate:
        weaker = bound(result.fallback.certificate.epsilon)
        return f"no; below is its fallback, with a bound of {weaker}"
    return "yes" if result.certified else "no"


def _rows(checks: list[CrossCheck]) -> list[dict[str, Any]]:
    return [
        {"set": check.owner, "tester": check.tester, "starts": starts, "standing": check.standing}
        | rate.summary()
        for check in checks
        for starts, rate in check.rates.items()
    ]
