"""The job that compares two versions, and how it divides its budget among four stages.

First it surveys pairs from random starts (`survey.py`). From those that got worse, it searches for
regions where the new version fails more (`search.py`). It tests each region on fresh pairs
(`regression.py`). Then it continues the survey until the verdict is decided (`difference.py`) or
the budget is spent.
"""

import math
from collections.abc import Mapping

from harness.checks.folders.reference import thorough_digest
from harness.execution.earlier_work import EarlierWork
from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.jobs.compare.change import Change
from harness.jobs.compare.difference import Counts
from harness.jobs.compare.fairness import fairness_notes
from harness.jobs.compare.independence import ensure_independent_pairs
from harness.jobs.compare.notes import labelled_by_version, notes_of_earlier_job, notes_on_pairs
from harness.jobs.compare.pairs import NEW, OLD, VERSIONS, Pair, PairCounter, Pairs
from harness.jobs.compare.regression import Regression, confirmed
from harness.jobs.compare.search import RegionSearch
from harness.jobs.compare.settings import CompareSettings
from harness.jobs.compare.survey import Survey
from harness.safe_sets.tested_starts import TestedStarts
from harness.stats import beta_division
from harness.utils.errors import InputError
from harness.utils.seeding import stream

# Unless `search_runs` is given, the search gets this fraction of the budget, up to this many runs.
_SEARCH_FRACTION, _SEARCH_RUNS = 0.8, 8000
# These fractions of the search's runs go to the survey before it, and to confirming its regions.
_SURVEYING, _CONFIRMING = 0.45, 0.2
_ENOUGH_WORSE = 300  # the search begins early if this many pairs of the survey got worse
_TRIES_FOR_A_PAIR = 6  # pairs that are kept in reserve, to record one example that got worse


class Comparison:
    """One comparison. Its counter's budget is in pairs, each of which is two runs."""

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
        self._have_same_code = len(set(self._digests.values())) == 1

    def job(self, runners: dict[str, Runner], earlier_work: dict[str, EarlierWork]) -> Job[Change]:
        """Both arguments are by version. `earlier` is the result that this job continues."""
        settings, before = self._settings, list(earlier_work.values())
        earlier: Change | None = earlier_work[NEW].result
        if settings.share_noise:
            before.append(ensure_independent_pairs(runners.values(), self._tester))
        checks = sum(work.runs for work in before)
        counter, seed_material = self._counter(checks, earlier), self._seed_material(earlier_work)
        search_runs, spare = self._search_runs(earlier), _spare(counter.budget)
        searches = bool(search_runs or (earlier and earlier.settings["search_runs"]))
        no_pairs = Counts(
            settings.tolerance, beta_division.for_comparison(settings.beta, searches=searches)
        )
        rng = stream(settings.seed, "compare", "survey", seed_material)
        survey = Survey(counter, no_pairs, rng, earlier)
        search_pairs = min(search_runs // 2, counter.budget - spare)

        def can_search() -> bool:
            has_enough = survey.counts.seen[2] >= _ENOUGH_WORSE
            return has_enough or survey.counts.pairs > _SURVEYING * search_pairs

        # A continued job either keeps the earlier regions or searches again. That choice depends
        # only on the budgets, and never on what was found, so it needs no further β.
        if earlier and search_runs <= earlier.settings["search_runs"]:
            regressions, search_runs = earlier.regressions, earlier.settings["search_runs"]
        else:
            # The pairs of an earlier job already count toward the survey before the search.
            last = search_pairs - min(survey.counts.pairs, int(_SURVEYING * search_pairs))
            yield from survey.until(can_search, spare)
            regressions = yield from self._regressions(counter, survey, seed_material, last, spare)
        yield from survey.until(lambda: survey.is_decided, spare)
        pairs, counts, pair = survey.pairs, survey.counts, None
        if not any(each.pair for each in regressions):
            pair = earlier.pair if earlier else None
            pair = pair or (yield from _again_with_traces(counter, pairs, spare))
        runs = checks + 2 * counter.made + (earlier.runs if earlier else 0)
        # The runs outside the survey, including those that a further job would add.
        other_runs = runs - 2 * counts.pairs + checks + 2 * _TRIES_FOR_A_PAIR
        needed = None if survey.is_decided else self._budget_to_decide(counts, other_runs)
        notes = [*self._notes]
        notes += notes_on_pairs(
            survey, settings.tolerance, needed, have_same_code=self._have_same_code
        )
        notes += labelled_by_version(
            {each: counter.counters[each].notes(self._systems[each].record) for each in VERSIONS}
        )
        notes += [note for work in before for note in work.notes]
        planning_runs = sum(each.planning_runs for each in counter.counters.values())
        if earlier:
            notes += notes_of_earlier_job(earlier)
            planning_runs += earlier.planning_runs
            for version, failed in zip(VERSIONS, earlier.pairs.failed.T, strict=True):
                # So that there is no warning that no run failed.
                runners[version].failures += int(failed.sum())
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

    def _seed_material(self, earlier_work: dict[str, EarlierWork]) -> str:
        """A string that seeds the pairs, together with the user's seed.

        It includes the digests of both versions, so a version that was patched for the runs that
        failed is tested on different ones. It also includes the runs of an earlier job, so a
        continued job does not repeat its pairs.
        """
        digests = [
            self._digests[version] if work.digest is None else work.digest
            for version, work in earlier_work.items()
        ]
        earlier = earlier_work[NEW].result
        return "".join(
            [self._systems[NEW].identity, *digests, str(earlier.runs) if earlier else ""]
        )

    def _search_runs(self, earlier: Change | None) -> int:
        if (given := self._settings.search_runs) is not None:
            return given
        added = self._settings.max_runs - (earlier.settings["max_runs"] if earlier else 0)
        return min(int(_SEARCH_FRACTION * added), _SEARCH_RUNS)

    def _counter(self, checks: int, earlier: Change | None) -> PairCounter:
        """A counter whose budget is what the checks and an earlier job have left of `max_runs`."""
        settings, spent = self._settings, checks + (earlier.runs if earlier else 0)
        if (budget := (settings.max_runs - spent) // 2) < 1:
            of = "the earlier job and of this job's checks" if earlier else "the checks"
            raise InputError(
                f"max_runs must be more than the {spent:,} runs of {of}. Give a larger max_runs."
            )
        counters = {
            version: RunCounter(self._tester, system.domain, stream(settings.seed, "unused"))
            for version, system in self._systems.items()
        }
        return PairCounter(counters, budget, share_noise=settings.share_noise)

    def _regressions(
        self, counter: PairCounter, survey: Survey, seed_material: str, last: int, spare: int
    ) -> Job[list[Regression]]:
        """Search for regions that got worse, and return those that fresh pairs confirm.

        It stops when the counter reaches `last` pairs. If the verdict is already decided, and so
        needs no more pairs, confirming may go on for half as many again.
        """
        if counter.made >= last:
            return []
        seed, found, searching = self._settings.seed, [], int((1 - _CONFIRMING) * last)
        search = RegionSearch(counter, stream(seed, "compare", "search", seed_material))
        regions = yield from search.regions(survey.pairs, max(searching - counter.made, 0))
        if survey.is_decided:
            last = min(counter.budget - spare, last + last // 2)
        beta = beta_division.for_each_of(survey.counts.beta.regions, max(len(regions), 1))
        for done, region in enumerate(regions):
            rng = stream(seed, "compare", "confirm", seed_material, done, region)
            budget_for_region = (last - counter.made) // (len(regions) - done)
            fraction = search.fraction_of_starts_in(region)
            found.append(
                (yield from confirmed(region, fraction, counter, budget_for_region, beta, rng))
            )
        return sorted(filter(None, found), key=lambda each: -each.added_rate)

    def _budget_to_decide(self, counts: Counts, other_runs: int) -> int | None:
        """A `max_runs` that would probably decide the verdict, allowing for what a search takes."""
        settings = self._settings
        if (pairs := counts.pairs_to_decide()) is None:
            return None
        runs, search, is_searched = 2 * pairs + other_runs, settings.search_runs, counts.seen[2] > 0
        most = min(_SEARCH_RUNS, 2 * runs) if search is None else search
        return 100 * math.ceil((runs + is_searched * (1 - _SURVEYING) * most) / 100)


def _spare(budget: int) -> int:
    return min(_TRIES_FOR_A_PAIR, budget // 10)


def _again_with_traces(counter: PairCounter, pairs: Pairs, tries: int) -> Job[Pair | None]:
    """Repeat a few pairs that got worse, and keep one. The survey does not record traces."""
    if not len(worse := pairs[(pairs.changes > 0) & ~pairs.broke[:, 1]][:tries]):
        return None
    return (yield from counter.run_and_keep_one(worse.starts, worse.seeds, "recording"))[1]
