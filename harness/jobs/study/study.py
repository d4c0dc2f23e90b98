"""A comparative study: subjects × ε × seeds, each a comparison of all the testers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from statistics import median
from typing import Any, Self

from harness.domain.domain import Domain
from harness.execution.earlier_work import EarlierWork
from harness.execution.job_result import JobResult
from harness.execution.options import Execution
from harness.execution.request import Job, Traces
from harness.jobs.certification.limiting_notes import (
    is_limiting,
    one_of_each,
    printed_warnings,
    quoted_warnings,
    remarks,
)
from harness.jobs.compare.change import Change
from harness.jobs.consensus.consensus import Comparison, check_comparable
from harness.jobs.consensus.cross_check import Verdict
from harness.jobs.consensus.result import Consensus
from harness.jobs.launch import identify_all, launching, set_up
from harness.jobs.quantify.quantify import check_fit, describe
from harness.jobs.study.changes import changes_among
from harness.jobs.study.plan import Plan
from harness.jobs.study.untrained import Untrained, trained
from harness.methods.run_count import announce_certificate
from harness.safe_sets.safe_set import SafeSet
from harness.storage.codec import added_later, stored
from harness.utils.display import Block, Heading, Table, against, bullets, listed
from harness.utils.errors import InputError
from harness.utils.ignored import warn_of_ignored
from harness.utils.notes import Note, assumptions_in
from harness.utils.options import split_options
from harness.utils.percentages import bound, confidence, percent

_ORDER: tuple[Verdict, ...] = "no-consensus", "inconclusive", "consensus"
_IN_WORDS = {
    "no-consensus": "the testers disagree",
    "inconclusive": "there is no answer either way",
    "consensus": "the testers agree",
}
_BRIEF_ROWS = 12


@stored("study")
@dataclass(frozen=True, eq=False, repr=False)
class Study(JobResult):
    """The comparisons of a study file: one for each subject, ε and seed.

    Attributes:
        comparisons: Each a `Consensus`.
        verdict: The least favourable of their verdicts.
        changes: With several subjects, a `Change` from the first to each other, for each tester.

    Example:
        >>> import pathlib, harness
        >>> _ = pathlib.Path("study.toml").write_text(
        ...     'system = { env = "safegym:TwoRobotCBF-v0", horizon = 10 }\\n'
        ...     'quantify = { epsilon = 0.05, seed = [0, 1] }')
        >>> [each.label for each in harness.study("study.toml").comparisons]
        ['ε = 0.05, seed 0', 'ε = 0.05, seed 1']
    """

    title: str
    comparisons: list[Consensus]
    file: str | None = None  # the study file's name, for replay commands; it is never opened
    changes: Sequence[Change] = added_later(())
    uncompared: Sequence[str] = added_later(())  # why a subject is in none of them
    _story: dict[str, list[str]] | None = added_later(None)  # the demo's paragraphs, by heading

    @property
    def verdict(self) -> Verdict:
        """The least favourable of the comparisons' verdicts."""
        verdicts = {comparison.verdict for comparison in self.comparisons}
        return next(verdict for verdict in _ORDER if verdict in verdicts)

    @property
    def certified(self) -> bool:
        return all(comparison.certified for comparison in self.comparisons)

    @property
    def safe_set(self) -> SafeSet:
        """The states that survive all testers, in a study of one comparison."""
        if len(self.comparisons) > 1:
            raise InputError("this study has several comparisons, each with its own safe set")
        return self.comparisons[0].safe_set

    def on(self, domain: Domain) -> Self:
        return replace(self, comparisons=[comparison.on(domain) for comparison in self.comparisons])

    def failing_runs(self, scope: str) -> list[Traces]:
        return next(
            each for each in self.comparisons if (each.subject or "") == scope
        ).failing_runs("")

    def noted(self, note: Note) -> Self:
        return replace(self, comparisons=[each.noted(note) for each in self.comparisons])

    def noted_for(self, scope: str, note: Note) -> Self:
        note = note.prefixed(f"For '{scope}': ").about(f"'{scope}'")
        comparisons = [
            each.noted(note) if each.subject == scope else each for each in self.comparisons
        ]
        return replace(self, comparisons=comparisons)

    @property
    def headline(self) -> Consensus:
        """The comparison that gives the verdict, or that has the most to show."""
        return min(
            self.comparisons,
            key=lambda each: (
                _ORDER.index(each.verdict),
                not each.is_broken,
                each.settings["method"] == "cover",
            ),
        )

    def statement(self) -> str:
        """The verdict, with everything that limits any of its comparisons."""
        if len(self.comparisons) == 1:
            return self.comparisons[0].statement()
        tally, *headline = self._answer()
        return f"{tally}\n{' '.join([*headline, *quoted_warnings(self._notes())])}"

    def opening(self) -> list[str]:
        """The paragraphs that a printout or a report begins with: the answer, then any warning."""
        if len(self.comparisons) == 1:
            return self.comparisons[0].opening()
        return [*self._answer(), *printed_warnings(self._notes())]

    def _told_as(self, story: dict[str, list[str]]) -> Self:
        """This study, with its own paragraphs to open its report, followed by its warnings."""
        warnings = quoted_warnings(self._notes())
        return replace(self, _story=story | ({"Limits": warnings} if warnings else {}))

    def _answer(self) -> list[str]:
        counts, total = Counter(each.verdict for each in self.comparisons), len(self.comparisons)
        found = [f"{_IN_WORDS[each]} in {counts[each]}" for each in _ORDER if counts[each]]
        sure = confidence(max(each.settings["beta"] for each in self.comparisons))
        tally = (
            f"Of {total} comparisons, {listed(found)}. The verdict is the least favourable of "
            f"them. Each has {sure} confidence by itself, so all together have less."
        )
        first, *rest = self.headline.answer()
        return [tally, f"For {self.headline.short_label}: {first}", *rest]

    def _notes(self, *, brief: bool = False) -> list[Note]:
        notes = (note for each in self.comparisons for note in each.caveats(brief=brief))
        return one_of_each(notes)

    def overview_table(self) -> Table:
        """Each tester over the seeds."""
        rows = []
        by_setting = groupby(
            self.comparisons, lambda each: (each.subject, each.settings["epsilon"])
        )
        for (subject, epsilon), group in by_setting:
            comparisons = list(group)
            for name in comparisons[0].results:
                results = [comparison.results[name] for comparison in comparisons]
                runs = [result.runs for result in results]
                spread = f" ({min(runs):,} to {max(runs):,})" if len(runs) > 1 else ""
                rows.append(
                    [
                        f"{subject}, " * bool(subject) + f"bound {bound(epsilon)}",
                        name,
                        f"{sum(result.certified for result in results)} of {len(results)}",
                        f"{median(runs):,.0f}{spread}",
                        percent(median(result.implied_failure_rate for result in results)),
                    ]
                )
        header = ["", "tester", "certified", "median runs", "median starts excluded"]
        return Table(header, rows)

    def verdicts_table(self) -> Table:
        rows = [
            [each.short_label, each.verdict, " ".join(each.answer())] for each in self.comparisons
        ]
        return Table(["comparison", "verdict", "why"], rows)

    def brief_table(self) -> Table:
        """A row for each comparison; of too many, the least favourable."""
        shown = self.comparisons
        if len(shown) > _BRIEF_ROWS:
            shown = sorted(shown, key=lambda each: _ORDER.index(each.verdict))[:_BRIEF_ROWS]
        names = list(dict.fromkeys(name for each in shown for name in each.results))
        rows = []
        for each in shown:
            shares = {
                n: percent(r.excluded_share) if r.certified else "no set"
                for n, r in each.results.items()
            }
            verdict = each.verdict + ", but an attacker broke it" * (
                each.is_broken and each.verdict == "consensus"
            )
            rows.append([each.short_label, verdict, *(shares.get(name, "") for name in names)])
        excluded = (f"starts excluded against {name}" for name in names)
        return Table(["comparison", "verdict", *excluded], rows)

    def changes_blocks(self) -> list[Block]:
        """Whether, and where, each later subject is worse than the first."""
        rows = [
            [
                f"{each.labels['new']}, {against(each.tester)}",
                each.verdict,
                str(each.difference),
                "\n".join(f"- {region.where}" for region in each.regressions) or "none found",
            ]
            for each in self.changes
        ]
        if not rows:
            return bullets(self.uncompared)
        first = self.changes[0].labels["old"]
        change = f"change in failure rate ({confidence(self.changes[0].settings['beta'])} interval)"
        header = [f"compared with {first}", "verdict", change, "got worse where"]
        notes = [*self.uncompared, *(note for each in self.changes for note in each.notes)]
        return [Heading("Did it get worse?"), Table(header, rows), *bullets(notes)]

    def brief(self) -> list[Block]:
        if len(self.comparisons) == 1:
            return self.comparisons[0].brief()
        opening, notes = self.opening(), remarks(self._notes(brief=True))
        reasons = [note for each in self.comparisons for note in each.reasons()]
        explained = [note for note in notes if not note.facts.get("explains_a_rate")]
        return [
            self._heading(),
            *opening,
            self.brief_table(),
            *bullets(note for note in [*reasons, *explained] if note not in opening),
            *self.changes_blocks(),
        ]

    def blocks(self) -> list[Block]:
        if len(self.comparisons) == 1:
            return self.comparisons[0].blocks()
        notes = dict.fromkeys(note for each in self.comparisons for note in each.caveats())
        warned = list(filter(is_limiting, self._notes()))
        return [
            self._heading(),
            *self.opening(),
            self.verdicts_table(),
            self.overview_table(),
            *(f"- {note}" for note in notes if note not in warned),
            *self.changes_blocks(),
        ]

    def _heading(self) -> Heading:
        return Heading(f"Verdict: {self.verdict} (study '{self.title}')")

    def summary(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "verdict": self.verdict,
            "certified": self.certified,
            "statement": self.statement(),
            "assumptions": assumptions_in(
                note for each in self.comparisons for note in each.caveats()
            ),
            "comparisons": [comparison.summary() for comparison in self.comparisons],
            "changes": [change.summary() for change in self.changes],
            "uncompared": list(self.uncompared),
        }


def run_plan(plan: Plan, **options: Any) -> Study:
    (execution,) = split_options({**dict(plan.file.faults), **options}, Execution)
    sweep, comparing, testers = plan.settings(), plan.comparing, plan.testers()
    systems = {subject: plan.system(subject) for subject in plan.subjects}
    ready = {name: each for name, each in testers.items() if not isinstance(each, Untrained)}
    check_comparable(testers, sweep[0])
    for system in systems.values():  # before any work, and not when a subject's turn comes
        set_up(system, ready, execution)
        for settings in sweep:
            check_fit(system, plan.method, settings)
    notes = warn_of_ignored(plan.ignored(sweep[0]))
    announce_certificate(min(sweep, key=lambda settings: settings.epsilon), execution)
    named = {subject or "": system for subject, system in systems.items()}
    own = {name: trained(testers, each, name or None, execution) for name, each in named.items()}
    simulators = {name: set_up(each, own[name], execution) for name, each in named.items()}
    is_compared = len(systems) > 1 and plan.file.compare.enabled

    def swept(subject: str, earlier_work: EarlierWork) -> Job[list[Consensus]]:
        comparisons = []
        for settings in sweep:
            comparison = Comparison(
                simulators[subject], plan.method, settings, comparing, earlier_work
            )
            comparisons.append((yield from comparison.job(subject or None)))
            earlier_work = replace(earlier_work, check_runs={}, outcomes=())  # they count once
        return comparisons

    def assemble(sweeps: list[list[Consensus]]) -> Study:
        comparisons = [comparison for each in sweeps for comparison in each]
        study = Study(plan.file.title or plan.path.stem, comparisons, plan.file_name)
        if not is_compared:
            return study
        changes, uncompared = changes_among(named, own, plan.compare_settings(), execution)
        return replace(study, changes=changes, uncompared=uncompared)

    def identity() -> dict[str, Any]:
        return {
            "job": "study",
            "subjects": plan.subjects,
            **identify_all(simulators.values()),
            **describe(plan.method, sweep[0]),
            **dict(plan.sweep),
            **dict(comparing),
            "compare": plan.file.compare.model_dump(exclude_unset=True) or None,
        }

    with launching(simulators, identity, f"study {sweep[0].seed}", execution) as launched:
        sweeps = [launched.run(subject, partial(swept, subject)) for subject in simulators]
        return launched.finish(lambda: assemble(sweeps), notes)
