"""The job that compares two versions: a survey, a search, and the tests of what it proposes."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from harness.checks.folders.reference import thorough_digest
from harness.execution.earlier_work import EarlierWork
from harness.execution.options import Execution
from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.jobs.compare.change import Change
from harness.jobs.compare.difference import Counts
from harness.jobs.compare.fairness import fairness_notes, refuse_other_tests
from harness.jobs.compare.independence import ensure_independent_pairs
from harness.jobs.compare.pairs import NEW, OLD, VERSIONS, Pair, PairCounter, Pairs
from harness.jobs.compare.regression import Regression, confirmed
from harness.jobs.compare.search import RegionSearch
from harness.jobs.launch import identify_all, launching, set_up_one
from harness.methods.method import MORE_RUNS
from harness.methods.run_count import announce_budget
from harness.safe_sets.tested_starts import TestedStarts
from harness.simulation.system import System
from harness.stats import beta_division
from harness.stats.sequential import part_after
from harness.storage.folder import Folder
from harness.utils.errors import InputError
from harness.utils.notes import Note, advice, as_note, caveat
from harness.utils.options import Count, Natural, Number, Options, Probability, split_options
from harness.utils.seeding import stream

_SEARCH_SHARE, _SEARCH_RUNS = 0.8, 8000  # of the budget, and at most, unless it is given
_SURVEYING, _CONFIRMING = 0.45, 0.2  # of the search's runs; the rest follow what got worse
_ENOUGH_WORSE = 300  # pairs of the survey, to begin the search from
_LOOKS = 0.01  # the rate for which the looks at the survey are spaced
_TRIES_FOR_A_PAIR = 6
_LEAST_RUNS = 100


class CompareSettings(Options):
    tolerance: Annotated[float, Number, Field(ge=0, lt=1)] = 0.01
    beta: Probability = 0.1
    seed: Natural = 0
    max_runs: Annotated[Count, Field(ge=_LEAST_RUNS)] = 10_000
    search_runs: Natural | None = None
    share_noise: bool = True


def compare(
    old: System,
    new: System,
    tester: Any = None,
    *,
    tolerance: float = 0.01,
    beta: float = 0.1,
    seed: int = 0,
    max_runs: int = 10_000,
    search_runs: int | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Change:
    """Find out whether a new version fails more often than an old one, and where.

    The two are run in pairs, from the same start and with the same seed. The job stops once the
    verdict is known and the search for regions that got worse has used its runs.

    Args:
        old: The system as it was.
        new: The system as it is now, such as `old.replace(subject=retrained)`.
        tester: What disturbs both, as for `quantify`. A tester that was trained against one
            version is unfair to that version.
        tolerance: The rise in the failure rate that still counts as "no-worse". 0.01 is one
            percentage point.
        beta: The accepted chance that the verdict or any reported region is wrong (β).
        seed: Choose it beforehand. Trying seeds until one passes makes the verdict worthless.
        max_runs: The budget, for both versions together. Calling again with a larger one and the
            same `out` continues from the runs already made.
        search_runs: The part of the budget for finding regions that got worse. By default it is
            80%, up to 8,000 runs. 0 gives the verdict alone.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Those below. Also `overwrite`, `scheduler`, `retries`, `on_fault`, `time_limit`
            and `check`, as for `quantify`.

    Other Parameters:
        share_noise: Whether the two runs of a pair get the same random noise; by default True.
            False lets a noisy system run in batches, but more pairs are then needed.

    Returns:
        The verdict, the difference in failure rate, and the regions that got worse.

    Raises:
        InputError: The systems differ in their starts or in what counts as failure, or a setting
            or the tester does not fit.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> lean = lambda observation: int(observation[2] + observation[3] > 0)
        >>> old = harness.GymSystem("CartPole-v1", subject=lean, starts="reset",
        ...                         terminated="failure", horizon=50)
        >>> new = old.replace(subject=lambda observation: int(observation[2] > 0))
        >>> harness.compare(old, new, search_runs=0).verdict
        'worse'
    """
    given = {"tolerance": tolerance, "beta": beta, "seed": seed, "max_runs": max_runs, **options}
    given |= {"search_runs": search_runs, "out": out, "workers": workers, "progress": progress}
    return compare_versions({OLD: old, NEW: new}, {OLD: OLD, NEW: NEW}, tester, given)


def compare_versions(
    systems: Mapping[str, System], labels: dict[str, str], tester: Any, given: Mapping[str, Any]
) -> Change:
    """`compare`, with what each version is called."""
    settings, execution = split_options(given, CompareSettings, Execution)
    simulators: dict[str, Simulator] = {}
    for version in VERSIONS:
        simulators[version], name = set_up_one(systems[version], tester, execution)
    if settings.search_runs:
        systems[OLD].require_box("a search for the regions that got worse")
    elif not systems[OLD].domain.dimensions:
        settings = settings.model_copy(update={"search_runs": 0})
    if (settings.search_runs or 0) > settings.max_runs:
        raise InputError(f"search_runs is part of max_runs, so at most {settings.max_runs:,}")
    if systems[OLD].domain.starts_are_seeds and not settings.share_noise:
        raise InputError("with starts='reset' a start is a seed, so a pair always shares its noise")
    refuse_other_tests(systems[OLD], systems[NEW])
    announce_budget(settings.max_runs, execution)
    comparison = _Comparison(simulators, labels, name, settings)

    def identity() -> dict[str, Any]:
        both = identify_all(simulators.values())
        return {"job": "compare", "labels": labels, **dict(settings), **both}

    job_name = f"compare {settings.seed}"
    with launching(simulators, identity, job_name, execution, can_go_on=True) as launched:
        change: Change = launched.run_together(comparison.job)
        return launched.finish(lambda: change)


class _Survey:
    """Pairs from starts as they come, after those of an `earlier` job with a smaller budget."""

    def __init__(
        self, counter: PairCounter, counts: Counts, rng: np.random.Generator, earlier: Change | None
    ) -> None:
        self._counter, self._rng, self._parts = counter, rng, list[Pairs]()
        self.counts, self.is_decided = counts, False
        self.runs_to_verdict = earlier.runs_to_verdict if earlier else None
        if earlier:
            self._add(earlier.pairs)

    @property
    def pairs(self) -> Pairs:
        return Pairs.join(self._parts)

    def until(self, is_enough: Callable[[], bool], spare: int) -> Job[None]:
        """Or until only `spare` pairs are left."""
        counter = self._counter
        while not is_enough() and (room := counter.budget - spare - counter.made) > 0:
            starts = counter.domain.sample(self._rng, part_after(self.counts.pairs, _LOOKS))
            seeds = counter.seeds_for(starts, self._rng)
            self._add(
                (
                    yield from counter.run(
                        starts[:room], seeds[:room], "comparing", from_all_starts=True
                    )
                )
            )

    def _add(self, pairs: Pairs) -> None:
        self._parts.append(pairs)
        self.counts = self.counts.plus(pairs)
        self.is_decided = self.counts.verdict() != "undecided"
        if self.is_decided and self.runs_to_verdict is None:
            self.runs_to_verdict = 2 * self.counts.pairs


class _Comparison:
    def __init__(
        self,
        simulators: Mapping[str, Simulator],
        labels: dict[str, str],
        tester: str,
        settings: CompareSettings,
    ) -> None:
        self._systems = {version: each.system for version, each in simulators.items()}
        self._labels, self._tester, self._settings = labels, tester, settings
        self._notes = fairness_notes(self._systems, simulators[OLD].testers[tester])
        self._digests = {version: thorough_digest(each) for version, each in simulators.items()}
        self._look_alike = len(set(self._digests.values())) == 1

    def job(
        self, runners: dict[str, Runner], earlier_work_by_scope: dict[str, EarlierWork]
    ) -> Job[Change]:
        settings, before, earlier = (
            self._settings,
            list(earlier_work_by_scope.values()),
            earlier_work_by_scope[NEW].result,
        )
        if settings.share_noise:
            before.append(ensure_independent_pairs(runners.values(), self._tester))
        checks = sum(earlier_work.runs for earlier_work in before)
        counter, purpose = self._counter(checks, earlier), self._purpose(earlier_work_by_scope)
        search_runs, spare = self._search_runs(earlier), _spare(counter.budget)
        searches = bool(search_runs or (earlier and earlier.settings["search_runs"]))
        no_pairs = Counts(
            settings.tolerance, beta_division.for_comparison(settings.beta, searches=searches)
        )
        rng = stream(settings.seed, "compare", "survey", purpose)
        survey = _Survey(counter, no_pairs, rng, earlier)
        share = min(search_runs // 2, counter.budget - spare)

        def can_search() -> bool:
            has_enough = survey.counts.seen[2] >= _ENOUGH_WORSE
            return has_enough or survey.counts.pairs > _SURVEYING * share

        # The budgets alone choose between the two searches, so the regions need no further β.
        if earlier and search_runs <= earlier.settings["search_runs"]:
            regressions, search_runs = earlier.regressions, earlier.settings["search_runs"]
        else:
            last = share - min(survey.counts.pairs, int(_SURVEYING * share))  # less earlier pairs
            yield from survey.until(can_search, spare)
            regressions = yield from self._regressions(counter, survey, purpose, last, spare)
        yield from survey.until(lambda: survey.is_decided, spare)
        pairs, counts, pair = survey.pairs, survey.counts, None
        if not any(each.pair for each in regressions):
            pair = earlier.pair if earlier else None
            pair = pair or (yield from _again_with_traces(counter, pairs, spare))
        runs = checks + 2 * counter.made + (earlier.runs if earlier else 0)
        besides = runs - 2 * counts.pairs + checks + 2 * _TRIES_FOR_A_PAIR  # with one more job
        needed = None if survey.is_decided else self._budget_to_decide(counts, besides)
        notes = [*self._notes, *self._of_the_runs(counter, survey, needed)]
        notes += [note for earlier_work in before for note in earlier_work.notes]
        planning_runs = sum(each.planning_runs for each in counter.counters.values())
        if earlier:
            notes += _of_earlier_runs(earlier)
            planning_runs += earlier.planning_runs
            for version, failed in zip(VERSIONS, earlier.pairs.failed.T, strict=True):
                runners[version].failures += int(failed.sum())  # so failure has been seen
        return Change(
            systems={version: system.record for version, system in self._systems.items()},
            labels=self._labels,
            tester=self._tester,
            settings={**dict(settings), "search_runs": search_runs},
            difference=counts.difference(),
            regressions=regressions,
            missed=counts.most_newly_failing(),
            pairs=pairs,
            pair=pair,
            runs=runs,
            runs_to_verdict=survey.runs_to_verdict if survey.is_decided else None,
            runs_to_decide=needed,
            planning_runs=planning_runs,
            episode_means=counter.episode_means() or (earlier.episode_means if earlier else None),
            notes=list(dict.fromkeys(notes)),
            tested=TestedStarts.of(counter.domain, None, pairs.starts).words,
        )

    def _purpose(self, earlier_work_by_scope: dict[str, EarlierWork]) -> str:
        """What the pairs are drawn from, besides the seed.

        A version that was patched for the runs which failed must not meet the same runs again, and
        a job that goes on from an earlier one must not repeat its pairs.
        """
        digests = [
            self._digests[version] if earlier_work.digest is None else earlier_work.digest
            for version, earlier_work in earlier_work_by_scope.items()
        ]
        earlier = earlier_work_by_scope[NEW].result
        return "".join(
            [self._systems[NEW].identity, *digests, str(earlier.runs) if earlier else ""]
        )

    def _search_runs(self, earlier: Change | None) -> int:
        if (given := self._settings.search_runs) is not None:
            return given
        added = self._settings.max_runs - (earlier.settings["max_runs"] if earlier else 0)
        return min(int(_SEARCH_SHARE * added), _SEARCH_RUNS)

    def _counter(self, checks: int, earlier: Change | None) -> PairCounter:
        settings, spent = self._settings, checks + (earlier.runs if earlier else 0)
        if (budget := (settings.max_runs - spent) // 2) < 1:
            of = "the earlier job and of this job's checks" if earlier else "the checks"
            raise InputError(f"max_runs must be more than the {spent:,} runs of {of}")
        counters = {
            version: RunCounter(self._tester, system.domain, stream(settings.seed, "unused"))
            for version, system in self._systems.items()
        }
        return PairCounter(counters, budget, share_noise=settings.share_noise)

    def _regressions(
        self, counter: PairCounter, survey: _Survey, purpose: str, last: int, spare: int
    ) -> Job[list[Regression]]:
        """It ends by the `last` pair, unless a region needs pairs that the verdict does not."""
        if counter.made >= last:
            return []
        seed, found, searching = self._settings.seed, [], int((1 - _CONFIRMING) * last)
        search = RegionSearch(counter, stream(seed, "compare", "search", purpose))
        regions = yield from search.regions(survey.pairs, max(searching - counter.made, 0))
        if survey.is_decided:
            last = min(counter.budget - spare, last + last // 2)
        beta = beta_division.for_each_of(survey.counts.beta.regions, max(len(regions), 1))
        for done, region in enumerate(regions):
            rng = stream(seed, "compare", "confirm", purpose, done, region)
            own = (last - counter.made) // (len(regions) - done)
            share = search.share_of(region)
            found.append((yield from confirmed(region, share, counter, own, beta, rng)))
        return sorted(filter(None, found), key=lambda each: -each.added_rate)

    def _budget_to_decide(self, counts: Counts, other_runs: int) -> int | None:
        """The `max_runs` that leaves the verdict enough, whatever the search takes."""
        settings = self._settings
        if (pairs := counts.pairs_to_decide()) is None:
            return None
        runs, search, is_searched = 2 * pairs + other_runs, settings.search_runs, counts.seen[2] > 0
        most = min(_SEARCH_RUNS, 2 * runs) if search is None else search
        return 100 * math.ceil((runs + is_searched * (1 - _SURVEYING) * most) / 100)

    def _of_the_runs(
        self, counter: PairCounter, survey: _Survey, needed: int | None
    ) -> Iterator[Note]:
        pairs, settings = survey.pairs, self._settings
        if not survey.is_decided:
            text = "No number of runs is likely to decide it at this tolerance."
            if needed:
                text = (
                    f"About {needed:,} runs would decide it, if the pairs go on as they have. "
                    f"With max_runs = {needed}, a job that has a folder goes on from its pairs."
                )
            yield advice(MORE_RUNS, text, max_runs=needed)
        if broken := int(pairs.broke[:, 0].sum()):
            text = (
                f"The old version broke in {broken:,} pairs. That is no credit to the new one, so "
                "the upper end of the difference takes those runs to have passed."
            )
            yield caveat("old-version-broke", text, runs=broken)
        if self._look_alike and not pairs.changes.any():
            text = (
                "The two versions have the same code and data, and no pair differed. If a model "
                "was trained in place, the old version is gone: load it again from its file."
            )
            yield caveat("same-version", text).with_warning(
                "the two versions may be one and the same."
            )
        if survey.counts.verdict() == "no-worse" and (old := pairs.old).high < settings.tolerance:
            text = (
                f"The tolerance of {settings.tolerance:g} is more than the old failure rate, "
                f"{old}, so it allows a large rise. A smaller one takes more runs."
            )
            yield advice("wide-tolerance", text)
        elif pairs.failed.all():
            yield caveat(
                "always-failed", "Both versions failed in every run, so neither is worse."
            ).with_warning("both versions failed in every run.")
        yield from _by_version(
            {each: counter.counters[each].notes(self._systems[each].record) for each in VERSIONS}
        )


def _by_version(notes: Mapping[str, list[Note]]) -> Iterator[Note]:
    for version, other in (VERSIONS, VERSIONS[::-1]):
        for note in map(as_note, notes[version]):
            text, topic = f"{version.title()} version: {note}", f"{note.topic} ({version})"
            own = Note(text, note.kind, topic, **note.facts).with_warning(note.warning)
            yield note if note in notes[other] else own.about(f"the {version} version")


def _of_earlier_runs(earlier: Change) -> list[Note]:
    """How its runs were counted still matters, since its pairs are kept."""
    return [
        note.prefixed("In the earlier job: ")
        for note in map(as_note, earlier.notes)
        if note.topic.startswith(("broken-runs", "ended-early"))
    ]


def _spare(budget: int) -> int:
    return min(_TRIES_FOR_A_PAIR, budget // 10)


def _again_with_traces(counter: PairCounter, pairs: Pairs, tries: int) -> Job[Pair | None]:
    """The survey keeps no whole runs, so a few that got worse are made again."""
    if not len(worse := pairs[(pairs.changes > 0) & ~pairs.broke[:, 1]][:tries]):
        return None
    return (yield from counter.run_and_keep_one(worse.starts, worse.seeds, "recording"))[1]
