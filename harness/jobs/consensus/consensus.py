"""Asking whether testers agree on where a system is safe."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any

import numpy as np

from harness.domain.rejection import TooSmallToSample
from harness.execution.earlier_work import EarlierWork
from harness.execution.options import Execution
from harness.execution.request import MAX_REQUEST, Job
from harness.execution.run_counter import RunCounter
from harness.execution.simulator import Simulator
from harness.jobs.certification.issuing import Claim, Observed, issue
from harness.jobs.certification.limiting_notes import one_of_each, quoted_warnings
from harness.jobs.certification.result import Result
from harness.jobs.certification.shares import ShareSample
from harness.jobs.consensus.challenge import challenge
from harness.jobs.consensus.condition import ConditionSettings, check_condition
from harness.jobs.consensus.cross_check import CrossCheck, cross_check, verdict_of
from harness.jobs.consensus.dispute import (
    MAX_EXAMPLES,
    Allowance,
    Dispute,
    Examples,
    SeeminglySafe,
    dispute,
)
from harness.jobs.consensus.overlap import Overlap, excluded_overlap
from harness.jobs.consensus.ranking import Rank, rank
from harness.jobs.consensus.result import CommonSet, Consensus
from harness.jobs.launch import launch, set_up
from harness.jobs.quantify.quantify import (
    check_fit,
    default_method,
    describe,
    ignored_settings,
    quantification,
    read_settings,
)
from harness.methods.method import MethodSettings
from harness.methods.run_count import announce_certificate
from harness.safe_sets.safe_set import Intersection
from harness.safe_sets.tested_starts import TestedStarts
from harness.simulation.testers.attackers import why_unattackable
from harness.stats import beta_division
from harness.stats.intervals import REPORTED_BETA, Rate
from harness.stats.zero_failures import runs_needed
from harness.storage.folder import Folder
from harness.systems.gym_system import GymSystem
from harness.utils.errors import InputError, RunError
from harness.utils.ignored import warn_of_ignored
from harness.utils.notes import Note, as_note, caveat
from harness.utils.options import Count, Probability
from harness.utils.seeding import stream

ALL_TESTERS = "all testers"  # the name of the set that survives them


class ConsensusSettings(ConditionSettings):
    tolerance: Probability | None = None  # the most that may fail from another's set; None: 2ε
    ranking_runs: Count | None = None  # for each tester; None: ten times the fewest that certify
    noise_floor: bool = True  # quantify the nominal tester again, with another seed
    challenge: bool = True  # let generic attackers try the agreed set


def consensus(
    system: GymSystem,
    testers: Mapping[str, Any],
    method: str | None = None,
    *,
    epsilon: float = 1e-3,
    beta: float = 0.1,
    delta: Any = None,
    seed: int = 0,
    max_runs: int | None = None,
    tolerance: float | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Consensus:
    """Find out whether several testers agree about where a system is safe.

    It finds a safe set against each tester, as `quantify` does, and then runs every tester on
    every set. They agree if no tester makes runs fail too often from another's set.

    Args:
        system: The system under test.
        testers: At least two, as `{name: tester}`. The actions of the others are compared with
            those of the first.
        method: How the sets are found, as for `quantify`.
        epsilon: The failure probability to certify (ε). 0.001 allows one run in a thousand to fail.
        beta: The accepted chance that the certificate is wrong (β). 0.1 gives 90% confidence.
        delta: For method "cover", half the width of a grid cell in each dimension.
        seed: The same seed gives the same result.
        max_runs: The budget for finding and certifying each set. Comparing them takes more runs.
        tolerance: The highest failure rate from another tester's set that still counts as
            agreement. By default it is twice `epsilon`.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Those below. Also every other option of `quantify`, except `learned`.

    Other Parameters:
        challenge: Whether general-purpose attackers also try the set that the testers agree on; by
            default True.
        ranking_runs: The runs that each tester gets when they are ranked by how often they cause
            a failure. By default, ten times the fewest that can certify a set.
        noise_floor: Whether the first tester's set is found a second time with another seed, to
            show how much two sets differ by chance alone; by default True.
        condition_states: The number of states at which the testers' actions are compared; by
            default 40. 0 skips that comparison.
        condition_samples: The actions drawn from each tester at each such state; by default 500.
        condition_bins: The bins along each axis of an action, for that comparison; by default 5.

    Returns:
        The verdict, each tester's result, and the set that is safe against all of them.

    Raises:
        InputError: There are fewer than two testers, or as for `quantify`.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.consensus(system, {"a": "cbf", "b": "predictive"}, epsilon=0.05).verdict
        'consensus'
    """
    if not isinstance(testers, Mapping) or len(testers) < 2:
        raise InputError("consensus needs at least two testers, as {name: tester}")
    given = {"epsilon": epsilon, "beta": beta, "delta": delta, "seed": seed, **options}
    given |= {"max_runs": max_runs, "tolerance": tolerance}
    given |= {"out": out, "workers": workers, "progress": progress}
    method = method or default_method(given)
    settings, comparing, execution = read_settings(method, given, ConsensusSettings, Execution)
    simulator = set_up(system, testers, execution)
    check_fit(system, method, settings)
    identity = {"job": "consensus", **describe(method, settings), **dict(comparing)}
    check_comparable(testers, settings)
    announce_certificate(settings, execution)

    def job(earlier_work: EarlierWork) -> Job[Consensus]:
        return Comparison(simulator, method, settings, comparing, earlier_work).job()

    notes = warn_of_ignored(ignored_settings(method, given, settings))
    return launch(simulator, job, identity, execution, notes=notes)


def check_comparable(testers: Mapping[str, Any], settings: MethodSettings) -> None:
    if getattr(settings, "learned", None):
        raise InputError(
            "learned is for quantify: testers whose rules came from one model would seem to agree"
        )
    for name in testers:
        if not isinstance(name, str) or not name.strip() or name == ALL_TESTERS:
            raise InputError(f"{name!r} cannot be the name of a tester")


class Comparison:
    """The job behind `consensus`, in stages."""

    def __init__(
        self,
        simulator: Simulator,
        method: str,
        settings: MethodSettings,
        comparing: ConsensusSettings,
        earlier_work: EarlierWork,
    ) -> None:
        self._simulator, self._method, self._settings = simulator, method, settings
        self._comparing, self._earlier_work = comparing, earlier_work
        self._system, self._names = simulator.system.record, list(simulator.testers)
        self._tolerance = comparing.tolerance or min(
            2 * settings.epsilon, (1 + settings.epsilon) / 2
        )
        self._shares = ShareSample(self._system.domain, settings.epsilon)
        self._counters: list[RunCounter] = []
        self._runs = earlier_work.inherited_runs

    def job(self, subject: str | None = None) -> Job[Consensus]:
        results = {}
        for name in self._names:
            results[name] = yield from self._quantified(
                name, self._settings, self._earlier_work.check_runs
            )
        excluded = {name: ~self._shares.held_by(each.safe_set) for name, each in results.items()}
        certified = {name: result for name, result in results.items() if result.certified}
        checks = yield from self._cross_checks(certified)
        overlaps = yield from self._overlaps({name: excluded[name] for name in certified})
        ranking, examples = yield from self._ranking()
        conditions = []
        if len(results) > 1:
            nominal = self._names[0]
            conditions = yield from check_condition(
                self._simulator,
                results[nominal].safe_set,
                self._comparing,
                self._counter(nominal, "probe"),
            )
        share = float(np.logical_or.reduce(list(excluded.values())).mean())
        common = yield from self._common_set(results, share)
        challenges, notes = yield from self._challenges(common)
        disputed = None
        if verdict_of(checks, len(certified) == len(results)) == "consensus":
            disputed = yield from self._dispute(examples)
        return Consensus(
            results=results,
            cross_checks=checks,
            tolerance=self._tolerance,
            overlaps=overlaps,
            ranking=ranking,
            conditions=conditions,
            common=common,
            runs=self._runs_so_far(),
            challenges=challenges,
            subject=subject,
            notes=[*dict.fromkeys(self._counters_notes()), *notes],
            dispute=disputed,
        )

    def _runs_so_far(self) -> int:
        return self._runs + sum(each.runs + each.planning_runs for each in self._counters)

    def _counters_notes(self) -> list[Note]:
        notes = (
            (each, as_note(note)) for each in self._counters for note in each.notes(self._system)
        )
        return [
            note if note.kind == "assumption" else note.prefixed(f"Comparing '{each.tester}': ")
            for each, note in notes
        ]

    def _challenges(self, common: CommonSet) -> Job[tuple[list[CrossCheck] | None, list[Note]]]:
        is_wanted = self._comparing.challenge and common.checks
        if not is_wanted or why_unattackable(self._simulator.system):
            return None, []
        try:
            challenges, runs = yield from challenge(
                self._simulator,
                common.candidate,
                self._settings,
                self._tolerance,
                self._runs_so_far(),
            )
        except (InputError, RunError) as error:  # it must not cost the verdict
            said = f"A generic attacker's run broke, so the challenge was given up: {error}"
            return None, [caveat("challenge-given-up", said)]
        self._runs += runs
        return challenges, []

    def _dispute(self, examples: dict[str, Examples]) -> Job[Dispute | None]:
        """The first pair of testers that differ on starts which one of them leaves safe."""
        allowance = Allowance(self._settings.epsilon, self._tolerance)
        pairs, regions = list(permutations(self._names, 2)), dict[str, SeeminglySafe]()
        for index, (owner, other) in enumerate(pairs):
            own_rate, rate = (examples[name].failed.mean() for name in (owner, other))
            if rate <= self._tolerance * (1 - own_rate):  # even if all were in the region
                continue
            region = regions[owner] = regions.get(owner) or SeeminglySafe(examples[owner])
            if region.is_doubted_by(examples[other], allowance):
                first, second = (self._counter(name, "dispute", index) for name in (owner, other))
                beta = beta_division.for_each_of(self._settings.beta, len(pairs))
                domain = self._system.domain
                if found := (yield from dispute(region, domain, first, second, allowance, beta)):
                    return found
        return None

    def _quantified(
        self, name: str, settings: MethodSettings, check_runs: Mapping[str, int]
    ) -> Job[Result]:
        # An earlier job's runs do not record their tester, so no search can learn from them.
        earlier_work = replace(
            self._earlier_work, check_runs={name: check_runs.get(name, 0)}, outcomes=()
        )
        result = yield from quantification(
            self._system, name, self._method, settings, earlier_work, shares=self._shares
        )
        self._runs += result.runs + result.planning_runs
        return result

    def _cross_checks(self, certified: dict[str, Result]) -> Job[list[CrossCheck]]:
        checks = []
        for owner, result in certified.items():
            beta = beta_division.for_each_of(self._settings.beta, len(certified) * len(self._names))
            for name in self._names:
                counter = self._counter(
                    name, "cross", self._names.index(owner), keeps_failures=True
                )
                check = yield from cross_check(
                    owner, result.safe_set, self._tolerance, beta, counter
                )
                checks.append(check)
        return checks

    def _overlaps(self, excluded: dict[str, np.ndarray]) -> Job[list[Overlap]]:
        overlaps = [
            Overlap(first, second, excluded_overlap(excluded[first], excluded[second]))
            for first, second in combinations(excluded, 2)
        ]
        if overlaps and self._comparing.noise_floor:
            name = overlaps[0].first
            seed = int(stream(self._settings.seed, "noise floor").integers(2**63))
            again = self._settings.model_copy(update={"seed": seed, "counterexample_mb": 0})
            twin = yield from self._quantified(name, again, {})
            if twin.certified:
                share = excluded_overlap(excluded[name], ~self._shares.held_by(twin.safe_set))
                overlaps.append(Overlap(name, name, share))
        return overlaps

    def _ranking(self) -> Job[tuple[list[Rank], dict[str, Examples]]]:
        """Also returns the first of each tester's runs."""
        needed = runs_needed(self._settings.epsilon, self._settings.beta)
        runs, rates = self._comparing.ranking_runs or min(10 * needed, 200_000), {}
        examples: dict[str, Examples] = {}
        for name in self._names:
            counter = self._counter(name, "rank")
            for done in range(0, runs, MAX_REQUEST):
                starts = self._system.domain.sample(counter.rng, min(runs - done, MAX_REQUEST))
                failed = (yield from counter.run(starts, "ranking", goal=runs)).failed
                examples.setdefault(name, Examples(starts[:MAX_EXAMPLES], failed[:MAX_EXAMPLES]))
            beta = beta_division.for_each_of(REPORTED_BETA, len(self._names))
            rates[name] = Rate.from_counts(counter.failures, runs, beta)
        return rank(rates), examples

    def _common_set(self, results: dict[str, Result], share: float) -> Job[CommonSet]:
        epsilon, beta = self._settings.epsilon, self._settings.beta
        members = [result.safe_set for result in results.values()]
        wariest = min((member.domain for member in members), key=lambda d: d.failure_is_stored)
        common = Intersection(wariest, members)
        if not all(result.certified for result in results.values()):
            return CommonSet(common, share, [], [], "not every tester has a certified set")
        checks = []
        try:
            for name in self._names:
                counter = self._counter(name, "common", keeps_failures=True)
                checks.append((yield from cross_check(ALL_TESTERS, common, epsilon, beta, counter)))
        except TooSmallToSample as stop:
            return CommonSet(common, share, checks, [], str(stop))
        # β is not divided: a false claim is false for some tester, and must pass that one's test.
        if unproved := [check for check in checks if check.standing != "within"]:
            reason = f"against '{unproved[0].tester}', {unproved[0].worst} failed"
            return CommonSet(common, share, checks, [], reason)
        certificates = []
        for check, counter in zip(checks, self._counters[-len(checks) :], strict=True):
            claim = Claim(self._system, check.tester, "failure", epsilon, beta, rule="interval")
            observed = {name: Observed(rate.count, rate.runs) for name, rate in check.rates.items()}
            tested = TestedStarts.of(wariest, common, counter.kept.first_starts)
            certificates.append(issue(claim, observed, counter.ended_early).limited_to(tested))
        notes = one_of_each(note for each in results.values() for note in each.notes)
        warning = " ".join(quoted_warnings(notes))
        return CommonSet(common, share, checks, certificates, None, warning)

    def _counter(self, name: str, *purpose: object, keeps_failures: bool = False) -> RunCounter:
        rng = stream(self._settings.seed, *purpose, self._names.index(name))
        # The storage for a set's failing runs is divided among the testers that are run on it.
        room = self._settings.counterexample_mb / len(self._names) if keeps_failures else 0
        self._counters.append(RunCounter(name, self._system.domain, rng, counterexample_mb=room))
        return self._counters[-1]
