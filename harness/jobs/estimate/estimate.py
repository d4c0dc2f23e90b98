"""`estimate`: the probability that a run fails, with an interval."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

from harness.domain.domain import Domain
from harness.domain.starts.base import UNFAILED, starts_as_printed
from harness.domain.starts.normal_coordinates import NormalCoordinates
from harness.execution.causes import cause_figures
from harness.execution.earlier_work import EarlierWork
from harness.execution.episode_means import EpisodeMeans, HasEpisodeMeans
from harness.execution.job_result import JobResult
from harness.execution.options import Execution
from harness.execution.request import MAX_REQUEST, Job
from harness.execution.run_counter import RunCounter
from harness.jobs.certification.limiting_notes import printed_warnings, quoted_warnings, remarks
from harness.jobs.certification.result import Result
from harness.jobs.estimate.importance import MIN_RUNS, Figures, importance_sampling
from harness.jobs.estimate.search_runs import NormalRuns
from harness.jobs.estimate.unseeded_resets import taking_any_reset
from harness.jobs.launch import launch, require_system, set_up_one
from harness.jobs.validate.validate import membership_digest
from harness.methods.run_count import announce_runs
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.safe_set import SafeSet, Sampler
from harness.safe_sets.tested_starts import TestedStarts
from harness.simulation.record import SystemRecord
from harness.simulation.stresses.kinds import with_ranges
from harness.simulation.system import System
from harness.stats.intervals import REPORTED_BETA, Rate
from harness.storage.codec import added_later, stored
from harness.storage.folder import Folder
from harness.utils.arguments import shown
from harness.utils.display import Block, Heading, against, bullets, figure_table
from harness.utils.errors import InputError
from harness.utils.fingerprint import fingerprint
from harness.utils.notes import assumptions_in, caveat
from harness.utils.options import Count, Natural, Options, Probability, split_options
from harness.utils.percentages import (
    confidence,
    in_a_million,
    interval,
    of_runs,
    percent,
    upper_limit,
)
from harness.utils.plugins import package_versions
from harness.utils.seeding import stream


class EstimateSettings(Options):
    runs: Count
    seed: Natural = 0
    beta: Probability = REPORTED_BETA
    method: Literal["monte-carlo", "importance"] = "monte-carlo"


@stored("estimate")
@dataclass(frozen=True, repr=False, kw_only=True)
class Estimate(JobResult, HasEpisodeMeans):
    """A failure rate with its interval, which for Monte Carlo is exact.

    Attributes:
        rate: The estimated probability that a run fails.
        low: The lower end of an interval that holds the true rate with confidence 1 - `beta`.
        high: Its upper end.
        exact_high: For importance sampling, whose interval is approximate: an exact upper limit
            from its ordinary runs, which holds whatever the search missed.
        runs: The runs behind the estimate. The check before the job made `check_runs` more.
        causes: The failures, counted by cause.
        mean_return: With `mean_episode_length`, to compare with your own evaluation. None if the
            system has no rewards.

    Example:
        >>> import harness
        >>> found = harness.estimate(harness.GymSystem("safegym:TwoRobotCBF-v0"), runs=1000)
        >>> found.low <= found.rate <= found.high
        True
    """

    system: str
    tester: str
    method: str
    starts: str
    rate: float
    low: float
    high: float
    beta: float
    seed: int
    runs: int  # pilot runs included
    pilot_runs: int
    failures: int  # among the runs after the pilot
    effective_sample_size: float
    implied_rate: float | None = None  # by a safe set: Remark 1
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=package_versions)
    check_runs: int = added_later(0)  # made by the check before the job, besides `runs`
    planning_runs: int = added_later(0)  # that a planner rehearsed, likewise
    causes: dict[str, int] | None = added_later(None)  # of the failures, the pilot's included
    stress: str = added_later("")  # what the subject was under, in sentences
    episode_means: EpisodeMeans | None = added_later(None)
    exact_high: float | None = added_later(None)  # for importance sampling

    def statement(self) -> str:
        """The estimate with everything that limits it, to quote."""
        return " ".join([*self._answer(), *quoted_warnings(self.notes)])

    def _answer(self) -> list[str]:
        sure, runs = confidence(self.beta), f"runs {against(self.tester)}"
        found = f"About {percent(self.rate)}{in_a_million(self.rate)} of {runs} fail"
        if not self.rate:
            counted = f"{self.runs:,}" if self.method == "monte-carlo" else "counted"
            found = f"None of the {counted} {runs} failed"
        about = "approximately " * (self.method == "importance")
        answer = (
            f"{found}, from starts {starts_as_printed(self.starts)}. With {about}{sure} "
            f"confidence, the failure rate is in the range {interval(self.low, self.high)}."
        )
        details = [self.stress]
        if self.method == "importance":
            details.append(
                "That range can miss a way to fail that the search did not find, so it is not a "
                "certificate."
            )
        if self.exact_high is not None:
            details.append(
                "Whatever the search may have missed, the runs from ordinary starts "
                f"give an exact upper limit of {upper_limit(self.exact_high)}, with {sure} "
                "confidence."
            )
        return [*filter(None, [answer, " ".join(filter(None, details))])]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, as `--json` prints them."""
        plain = {key: value for key, value in vars(self).items() if key != "episode_means"}
        return {**plain, **self._means_summary(), "assumptions": assumptions_in(self.notes)}

    def figures(self) -> dict[str, str]:
        """The figures as text, by label."""
        has_one_cause = list((self.causes or {}).values()) == [self.failures]
        figures = {} if has_one_cause else {"failed": of_runs(self.failures, self.runs)}
        if self.method == "importance":
            figures = {
                "runs that searched for failures": f"{self.pilot_runs:,} of {self.runs:,}",
                "failed, in the runs after the search": f"{self.failures:,} of "
                f"{self.runs - self.pilot_runs:,}, which were aimed at failure and then reweighted",
                "those failures are as informative as": f"{self.effective_sample_size:,.0f} "
                "failures from ordinary starts",
            }
        total = f"{self.runs:,} runs" + ", with those of the search" * bool(self.pilot_runs)
        figures |= cause_figures(self.causes, total) | self._means_figures()
        if self.check_runs:
            figures["further runs, to check the system first"] = f"{self.check_runs:,}"
        if self.planning_runs:
            figures["further runs that the planner rehearsed"] = f"{self.planning_runs:,}"
        if self.implied_rate is not None:
            figures["rate implied by the safe set"] = (
                f"{percent(self.implied_rate)}, the fraction of the starts that it excludes"
            )
        return figures

    def blocks(self) -> list[Block]:
        return [
            Heading(f"Failure rate (system '{self.system}', method '{self.method}')"),
            *self._answer(),
            *printed_warnings(self.notes),
            figure_table(self.figures()),
            *bullets(remarks(self.notes)),
        ]


def estimate(
    system: System,
    tester: Any = None,
    *,
    runs: int = 100_000,
    seed: int = 0,
    method: str = "monte-carlo",
    beta: float = REPORTED_BETA,
    within: Any = None,
    beside: Result | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Estimate:
    """Estimate how often a run fails, with a confidence interval.

    Starts that are already in the failure set are left out.

    Args:
        system: The system under test.
        tester: What disturbs the system, as for `quantify`. None means no disturbance.
        runs: How many runs to make.
        seed: The same seed gives the same result.
        method: "monte-carlo" counts the failures among ordinary runs, and its interval is exact.
            "importance" is for rare failures: it searches for them and then samples near them, and
            its interval is approximate.
        beta: The accepted chance that the interval misses the true rate. 0.05 gives a 95% interval.
        within: Start only in this safe set, `Boxes` or predicate. It needs "monte-carlo".
        beside: A result of `quantify`. The fraction of starts that its set excludes is shown beside
            the estimate.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: `overwrite`, `scheduler`, `retries`, `on_fault`, `time_limit` and `check`,
            as for `quantify`.

    Returns:
        The failure rate, its interval, and the failures counted by cause.

    Raises:
        InputError: A setting or the tester does not fit the system, or one run affects the next.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.estimate(system, "cbf", runs=1000).high < 0.02
        True
    """
    given = {"runs": runs, "seed": seed, "method": method, "beta": beta, **options}
    given |= {"out": out, "workers": workers, "progress": progress}
    settings, execution = split_options(given, EstimateSettings, Execution)
    if method == "importance" and (within is not None or settings.runs < MIN_RUNS):
        raise InputError(f"importance sampling needs at least {MIN_RUNS} runs, and no `within`")
    if beside is not None and not isinstance(beside, Result):
        raise InputError(f"beside must be a Result, not {shown(beside)}")
    require_system(system)
    if method == "importance" or within is not None:
        system.require_box("importance sampling" if within is None else "within")
    else:
        system = taking_any_reset(system)
    simulator, name = set_up_one(system, tester, execution)
    if method == "importance":
        _normal_coordinates(system.domain)  # so that it is refused before any run
    region = None if within is None else as_safe_set(within, system.domain)
    implied = None if beside is None else beside.implied_failure_rate
    identity = {"job": "estimate", "within": fingerprint(region), "beside": implied}
    members = None if region is None else membership_digest(region)
    job = partial(_estimation, system.record, name, settings, region, members, implied)
    announce_runs(settings.runs, execution)
    return launch(simulator, job, identity | dict(settings, members=members), execution)


def _normal_coordinates(domain: Domain) -> NormalCoordinates:
    coordinates = domain.distribution.normal_coordinates()
    if coordinates is None:
        raise InputError(
            "importance sampling chooses the starts, so it must know their distribution, and these "
            f"are {domain.distribution.words}. Give the starts as low and high, as Boxes, or as "
            "SciPy distributions (one for each dimension, or a multivariate normal); or use "
            "method='monte-carlo', which takes any starts"
        )
    if not coordinates.size:
        raise InputError(
            "importance sampling chooses the starts, and every run has the same start here. Make "
            "what varies a dimension of the start, or use method='monte-carlo'"
        )
    return coordinates


def count_failures(sample: Sampler, runs: int, counter: RunCounter, stage: str) -> Job[int]:
    before = counter.failures
    for done in range(0, runs, MAX_REQUEST):
        yield from counter.run(sample(counter.rng, min(runs - done, MAX_REQUEST)), stage, goal=runs)
    return counter.failures - before


def _estimation(
    system: SystemRecord,
    tester: str,
    settings: EstimateSettings,
    region: SafeSet | None,
    members: str | None,
    implied_rate: float | None,
    earlier_work: EarlierWork,
) -> Job[Estimate]:
    purpose = ["estimate", *filter(None, [members]), *earlier_work.restart]
    counter = RunCounter(tester, system.domain, stream(settings.seed, *purpose))
    if settings.method == "importance":
        runs = NormalRuns(_normal_coordinates(system.domain), counter)
        figures, notes = yield from importance_sampling(runs, settings.runs, settings.beta)
    else:
        sample = region.sample_claimed if region else system.domain.sample
        failures = yield from count_failures(sample, settings.runs, counter, "estimating")
        exact = Rate.from_counts(failures, settings.runs, settings.beta)
        figures, notes = Figures(exact.rate, exact.low, exact.high, failures, 0, settings.runs), []
    means = counter.episode_means()
    is_from_all_starts = settings.method == "monte-carlo" and region is None
    tested = TestedStarts.of(system.domain, region, counter.kept.first_starts, is_given=True)
    notes += [caveat("tested-starts", tested.words)] * bool(tested.words)
    asked: dict[str, Any] = {**dict(settings), "runs": counter.runs + earlier_work.inherited_runs}
    return Estimate(
        system=system.name,
        tester=tester,
        starts=system.domain.starts_in(_where(region)),
        implied_rate=implied_rate,
        notes=[*notes, *counter.notes(system), *earlier_work.notes],
        check_runs=earlier_work.runs - earlier_work.inherited_runs,
        planning_runs=counter.planning_runs,
        causes=counter.causes,
        episode_means=means and replace(means, from_all_starts=is_from_all_starts),
        stress=with_ranges(system.stress, tested.ranges),
        **asked,
        **figures._asdict(),
    )


def _where(region: SafeSet | None) -> str:
    if region is None:
        return UNFAILED
    may_reach_into_it = region.is_written_out and region.domain.has_failure_set
    return "the part of the set that is outside the failure set" if may_reach_into_it else "the set"
