"""Testing a set that is already given."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.checks.folders.reference import thorough_digest
from harness.domain.rejection import TooSmallToSample
from harness.execution.earlier_work import EarlierWork
from harness.execution.options import Execution
from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.jobs.certification.certifier import try_to_refute
from harness.jobs.certification.issuing import Claim, Observed, issue
from harness.jobs.certification.late_failures import late_failure_notes
from harness.jobs.certification.result import Result
from harness.jobs.certification.shares import ShareSample
from harness.jobs.launch import launch, set_up_one
from harness.methods.learning.budget import CHECK_RUNS
from harness.methods.method import Event, Guarantee, events, more_runs
from harness.methods.run_count import announce_certificate
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.safe_set import SafeSet
from harness.safe_sets.tested_starts import TestedStarts
from harness.simulation.record import SystemRecord
from harness.simulation.system import System
from harness.stats import beta_division
from harness.stats.sequential import (
    is_shown_above,
    is_shown_below,
    least_runs,
    part_after,
    runs_to_decide,
)
from harness.stats.zero_failures import runs_needed
from harness.storage.codec import encode
from harness.storage.folder import Folder
from harness.utils.errors import InputError
from harness.utils.fingerprint import fingerprint
from harness.utils.notes import Note, caveat
from harness.utils.options import Count, split_options
from harness.utils.percentages import bound, confidence, percent
from harness.utils.seeding import stream

_PROBES = 5000


class ValidateSettings(Guarantee):
    event: Event = "failure"
    max_runs: Count | None = None  # None: the test that allows no failure


class _Finding(NamedTuple):
    """The runs from each start distribution if the set passed, and otherwise the `reason`."""

    observed: dict[str, Observed] | None = None
    reason: str | None = None
    note: Note | None = None
    refuted: bool = False


def validate(
    system: System,
    tester: Any,
    safe_set: Any,
    *,
    epsilon: float = 1e-3,
    beta: float = 0.1,
    seed: int = 0,
    max_runs: int | None = None,
    event: Event = "failure",
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Test whether a set that you already have is safe, on new runs that start in it.

    Args:
        system: The system under test.
        tester: What disturbs the system, as for `quantify`. None means no disturbance.
        safe_set: The set to test: a result's `safe_set`, a rule such as "speed <= 3", a list of
            rules, `Boxes`, or a function that says whether one state is in it. Runs start anywhere
            in the set, except that for a set of method "cover" they start at its cells' centres.
        epsilon: The failure probability to certify (ε). 0.001 allows one run in a thousand to fail.
        beta: The accepted chance that the certificate is wrong (β). 0.1 gives 90% confidence.
        seed: Choose it beforehand. Trying seeds until one passes makes the certificate worthless.
        max_runs: With a budget, some failures are allowed, and the test stops as soon as the
            failure rate is shown to be below or above `epsilon`. Without one, a fixed number of
            runs is made and none may fail. That is quick, but a set whose failure rate is only a
            little below `epsilon` often does not pass.
        event: What counts against the set: "failure", or "failure-or-leaving", which also counts
            a run that leaves it.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Those below. Also `overwrite`, `scheduler`, `retries`, `on_fault`, `time_limit`
            and `check`, as for `quantify`.

    Other Parameters:
        counterexample_mb: The megabytes of failing runs to store for replay; by default 16.

    Returns:
        A result that is `certified`, `refuted` (shown to fail too often), or neither.

    Raises:
        InputError: The set belongs to another state box or reaches outside this one, or `max_runs`
            is too small to certify any set.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.validate(system, "cbf", ["px >= 6", "abs(py) <= 5"], epsilon=0.01).certified
        True
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, "max_runs": max_runs, **options}
    given |= {"event": event, "out": out, "workers": workers, "progress": progress}
    settings, execution = split_options(given, ValidateSettings, Execution)
    simulator, name = set_up_one(system, tester, execution)
    system.require_box("a safe set")
    if settings.event != "failure":
        system.require_steps(f"event={settings.event!r}")
    claim = as_safe_set(safe_set, system.domain)
    identity = {"job": "validate", "set": fingerprint(claim), **dict(settings)}
    if is_sequential := settings.max_runs is not None:
        identity["test"] = "sequential"
        least = least_runs(settings.epsilon, settings.beta) * len(claim.start_distributions())
        if (least := least + CHECK_RUNS * execution.check) > settings.max_runs:
            raise InputError(
                f"max_runs = {settings.max_runs:,} is too few for this epsilon and beta; the "
                f"least that would do is {least:,}. Without max_runs, fewer runs are needed"
            )
    announce_certificate(settings, execution)
    members = membership_digest(claim)
    # A controller that was patched for the runs which failed must not meet the same runs again.
    purpose = [members, thorough_digest(simulator)]
    job = partial(_validation, system.record, name, claim, purpose, settings)
    return launch(
        simulator, job, identity | {"members": members}, execution, can_go_on=is_sequential
    )


def membership_digest(safe_set: SafeSet) -> str:
    """A digest of the set, which seeds the runs that test it.

    So a user who cuts the failing starts out of a set and tries again gets new runs.
    """
    probes = safe_set.domain.population(np.random.default_rng(0), _PROBES, 1.0)
    code = getattr(safe_set, "predicate", None)
    return fingerprint([encode(safe_set, {}), code, safe_set.contains(probes)], thorough=True)


def _validation(
    system: SystemRecord,
    tester: str,
    claim: SafeSet,
    purpose: list[str],
    settings: ValidateSettings,
    earlier_work: EarlierWork,
) -> Job[Result]:
    rng = stream(settings.seed, "validate", *purpose, *earlier_work.restart)
    counter = RunCounter(
        tester,
        system.domain,
        rng,
        budget=settings.max_runs or np.inf,
        counterexample_mb=settings.counterexample_mb,
        earlier_runs=earlier_work.runs,
    )
    test, certificate = _allowing_no_failure if settings.max_runs is None else _sequential, None
    # Failures in an interrupted job's runs count against the set. Its passing runs do not count.
    inherited = sum(events(each, settings.event) for each in earlier_work.outcomes)
    try:
        found = yield from test(claim, settings, counter, inherited)
    except TooSmallToSample as stop:
        found = _Finding(reason=str(stop))
    notes = [*filter(None, [found.note])]
    if found.observed is not None:
        tested = TestedStarts.of(system.domain, claim, counter.kept.first_starts, is_given=True)
        notes += tested.notes
        rule = "single" if settings.max_runs is None else "sequential"
        passed = Claim(system, tester, settings.event, settings.epsilon, settings.beta, rule)
        certificate = issue(passed, found.observed, counter.ended_early).limited_to(tested)
    by_step = counter.failures_by_step(system.horizon)
    notes += late_failure_notes(certificate, system.domain, by_step, counter.runs)
    shares = ShareSample(system.domain, settings.epsilon)
    return Result(
        system=system,
        tester=tester,
        method="validate",
        settings=dict(settings),
        candidate=claim,
        certificate=certificate,
        reason=found.reason,
        refuted=found.refuted,
        runs=counter.total,
        planning_runs=counter.planning_runs,
        causes=counter.causes,
        episode_means=counter.episode_means(),
        failures_by_step=by_step,
        excluded_share=shares.excluded_by(claim),
        samples=counter.kept.samples(shares.starts, shares.held_by(claim)),
        counterexamples=counter.counterexamples(),
        notes=[*notes, *counter.notes(system), *earlier_work.notes],
    )


def _allowing_no_failure(
    claim: SafeSet, settings: ValidateSettings, counter: RunCounter, inherited: int
) -> Job[_Finding]:
    needed = runs_needed(settings.epsilon, settings.beta)
    if inherited:
        reason = f"{inherited:,} of the runs that this folder already held {_verb(settings)}"
    elif (last := (yield from try_to_refute(claim, settings.event, needed, counter, {}))) is None:
        return _Finding(dict.fromkeys(claim.start_distributions(), Observed(0, needed)))
    else:
        left = f" and {last.left.sum():,} left the set" if last.left.any() else ""
        reason = f"{counter.failures:,} of {counter.runs:,} runs from the set failed{left}"
    text = (
        f"This does not show that the set fails more often than {bound(settings.epsilon)}. The "
        "test allows no failure at all, so a set that is a little safer than that often does not "
        "pass. Give max_runs for a test that allows some failures and can decide either way."
    )
    return _Finding(reason=reason, note=caveat("no-refutation", text))


def _sequential(
    claim: SafeSet, settings: ValidateSettings, counter: RunCounter, inherited: int
) -> Job[_Finding]:
    """Each start distribution in turn, until all have passed or one is refuted."""
    epsilon, beta, samplers = settings.epsilon, settings.beta, claim.start_distributions()
    # One distribution is enough to refute, so β is divided among them. To pass takes all of them.
    beta_to_refute = beta_division.for_each_of(beta, len(samplers))
    watch = claim if settings.event == "failure-or-leaving" else None
    runs, seen, pending = dict.fromkeys(samplers, 0), dict.fromkeys(samplers, 0), list(samplers)

    def found(name: str) -> str:
        return f"{seen[name]:,} of {runs[name]:,} runs {_verb(settings)}, from starts {name}"

    while pending and (size := part_after(runs[name := pending[0]], epsilon)) <= counter.remaining:
        starts = samplers[name](counter.rng, size)
        outcomes = yield from counter.run(starts, f"testing, {name}", watch=watch)
        runs[name], seen[name] = runs[name] + size, seen[name] + events(outcomes, settings.event)
        if is_shown_above(seen[name], runs[name], epsilon, beta_to_refute):
            reason = (
                f"with {confidence(beta)} confidence, the rate is above the bound of "
                f"{bound(epsilon)}, since {found(name)}"
            )
            return _Finding(reason=reason, refuted=True)
        passed = is_shown_below(seen[name] + inherited, runs[name] + inherited, epsilon, beta)
        pending = pending[1:] + [name] * (not passed)
    if not pending:
        return _Finding({name: Observed(seen[name], runs[name]) for name in samplers})
    name = pending[0]

    def decides(times: float) -> bool:
        counts = times * seen[name], times * runs[name], epsilon
        return is_shown_below(*counts, beta) or is_shown_above(*counts, beta_to_refute)

    needed = runs_to_decide(counter.total, decides) if runs[name] else None
    reason = f"the rate is not shown to be below {bound(epsilon)}, nor above it: {found(name)}"
    rate = seen[name] / max(runs[name], 1)
    why = f"The rate is about {percent(rate)}, too near the bound for these runs to tell."
    why += f" About {needed:,} would, if they go on as they have." if needed else ""
    return _Finding(reason=reason, note=more_runs(why, counter.budget))


def _verb(settings: ValidateSettings) -> str:
    return "failed" if settings.event == "failure" else "failed or left the set"
