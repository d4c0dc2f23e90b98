"""Finding and certifying a safe set."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from harness.execution.earlier_work import EarlierWork
from harness.execution.options import Execution
from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.jobs.certification.certifier import certify
from harness.jobs.certification.fallback import as_fallback
from harness.jobs.certification.follow_up import follow_up
from harness.jobs.certification.late_failures import late_failure_notes
from harness.jobs.certification.result import Result
from harness.jobs.certification.shares import ShareSample
from harness.jobs.launch import launch, set_up_one
from harness.methods.cover import Cover
from harness.methods.invariance.method import InvariantLearner
from harness.methods.invariance.settings import InvariantSettings
from harness.methods.learned import Learned
from harness.methods.method import Event, Method, MethodSettings
from harness.methods.rules import LearnedRules
from harness.methods.run_count import announce_certificate
from harness.simulation.record import SystemRecord
from harness.simulation.system import System
from harness.stats.zero_failures import runs_needed
from harness.storage.folder import Folder
from harness.utils.display import listed
from harness.utils.errors import InputError, suggest
from harness.utils.fingerprint import fingerprint
from harness.utils.ignored import warn_of_ignored
from harness.utils.notes import caveat
from harness.utils.options import Options, split_options
from harness.utils.seeding import stream

METHODS: dict[str, Any] = {"cover": Cover, "learned": Learned, "rules": LearnedRules}


def quantify(
    system: System,
    tester: Any = None,
    method: str | None = None,
    *,
    epsilon: float = 1e-3,
    beta: float = 0.1,
    delta: Any = None,
    seed: int = 0,
    max_runs: int | None = None,
    event: Event | None = None,
    edge_share: float | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Find the starts from which a system is safe, and certify that set.

    The certificate says that a run from a random start in the set fails with probability at most
    `epsilon`, with confidence 1 - `beta`. It is tested on new runs that the search never saw.

    Args:
        system: The system under test.
        tester: What disturbs the system: a function of one observation, anything with `predict`, a
            `Tester`, the name of a built-in tester, or the path of a policy. None means no
            disturbance, or the action nearest to zero.
        method: How the set is found. "learned" fits a model of the risk. "rules" gives a few
            inequalities that people can read. "cover" is the paper's grid of cells. By default it
            is "learned", unless an option of another method is given.
        epsilon: The failure probability to certify (ε). 0.001 allows one run in a thousand to fail.
        beta: The accepted chance that the certificate is wrong (β). 0.1 gives 90% confidence.
        delta: For "cover", half the width of a grid cell in each dimension.
        seed: The same seed gives the same result.
        max_runs: The budget, for searching and certifying together. Calling again with a larger
            one and the same `out` continues from the runs already made.
        event: What the certificate bounds: "failure", or "failure-or-leaving" for a set that runs
            also stay in. By default it is the second for "cover", and otherwise the first.
        edge_share: For "learned" and "rules", also certify the riskiest part of the set by itself.
            0.1 means the riskiest tenth of its starts.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Those below. One that the method does not use gives a warning.

    Other Parameters: For every job that simulates
        overwrite: Replace a different job that is in `out`; by default False.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        retries: How often a run is tried again if it raises an error, hangs or produces NaN; by
            default 2. If the fault then goes away, the run counts as a failure.
        on_fault: If the fault stays: "stop" the job, the default, or count the run as a "fail".
        time_limit: The seconds after which a run counts as hanging. By default there is no limit.
        check: Whether a few runs first check that no run affects the next; by default True.

    Other Parameters: For every method
        counterexample_mb: The megabytes of failing runs to store for replay; by default 16.
        rule: "spending", the default, divides `beta` among the attempts to certify. "paper" uses
            all of it for each attempt, so the stated confidence does not hold.

    Other Parameters: For method "rules"
        max_rules: The most inequalities; by default 8.
        terms: The most variables in one inequality; by default 2.
        learned: An earlier result of method "learned", or its folder, to fit the rules to.

    Other Parameters: For method "cover"
        initial_set: The set to begin from: a safe set, `Boxes` or a predicate. By default, all the
            states outside the failure set.
        initial_delta: Begin with cells of this larger half-width, and refine them to `delta`.
        initial_epsilon: The looser `epsilon` to begin with while the cells are large.
        initial_beta: The looser `beta` to begin with.
        delta_decay: The factor by which each refinement shrinks the cells; by default 0.5.
        epsilon_decay: The same for `epsilon`; by default 0.1.
        beta_decay: The same for `beta`; by default 0.5.
        critical_distance: Cells within this distance of an excluded one are also tested by
            themselves. The default, 0, means the adjacent cells.

    Returns:
        The set, with its certificate or the reason that it has none. If `epsilon` could not be
        certified, its `fallback` is a result with the weaker bound that the runs do support.

    Raises:
        InputError: A setting or the tester does not fit the system, or one run affects the next.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "predictive", epsilon=0.01)
        >>> result.certified, result.safe_set.contains([5, 5, 0, 0, 0, 0])
        (True, True)
    """
    given = {"epsilon": epsilon, "beta": beta, "delta": delta, "seed": seed, "max_runs": max_runs}
    given |= {"event": event, "edge_share": edge_share, **options}
    given |= {"out": out, "workers": workers, "progress": progress}
    method = method or default_method(given)
    settings, execution = read_settings(method, given, Execution)
    if (settings.max_runs or np.inf) < runs_needed(settings.epsilon, settings.beta):
        execution = execution.model_copy(update={"check": False})  # no run will be made
    simulator, name = set_up_one(system, tester, execution)
    check_fit(system, method, settings)
    earlier = settings.earlier_failures(system.record)
    notes = warn_of_ignored(ignored_settings(method, given, settings))
    announce_certificate(settings, execution)
    job = partial(quantification, system.record, name, method, settings)
    asked = {"job": "quantify", **describe(method, settings)}
    return launch(
        simulator, job, asked, execution, can_go_on=settings.can_go_on, earlier=earlier, notes=notes
    )


def check_fit(system: System, method: str, settings: MethodSettings) -> None:
    """Refuse a method or settings that do not suit `system`, before a folder is tied to them."""
    system.require_box("a safe set")
    if method == "cover":
        system.require_steps("method 'cover'")
    if isinstance(settings, InvariantSettings):
        system.require_steps(f"event={settings.event!r}")
    settings.check_fit(system.domain)


def default_method(given: Mapping[str, Any]) -> str:
    for name, method in METHODS.items():
        own = method.Settings.model_fields.keys() - Learned.Settings.model_fields.keys()
        if any(given.get(key) is not None for key in own - {"event"}):
            return name
    return "learned"


def read_settings(method: str, given: Mapping[str, Any], *others: type[Options]) -> list[Any]:
    """The method's settings, then `others`. Those of other methods are `ignored_settings`."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {method!r}; {suggest(str(method), METHODS)}")
    own = METHODS[method].Settings
    if method == "learned" and given.get("event") not in (None, Learned.event):
        if (event := given["event"]) != InvariantLearner.event:
            raise InputError(f"event must be 'failure' or 'failure-or-leaving', not {event!r}")
        own = InvariantSettings
    if given.get("edge_share") is not None and "edge_share" not in own.model_fields:
        raise InputError("edge_share is for method 'learned'; a cover's edge is its critical set")
    if given.get("learned") is not None and "learned" not in own.model_fields:
        raise InputError("learned is for method 'rules'; a larger max_runs goes on in a folder")
    foreign = {name for other in METHODS.values() for name in other.Settings.model_fields}
    foreign -= own.model_fields.keys()
    kept = {key: value for key, value in given.items() if value is not None and key not in foreign}
    return split_options(kept, own, *others)


def ignored_settings(method: str, given: Mapping[str, Any], read: MethodSettings) -> dict[str, str]:
    """Each setting in `given` that has no effect with this method, and the reason.

    A method honours the fields of its `Settings`, so a field that it gains leaves this list.
    """
    ignored = {}
    for key, value in given.items():
        takers = [name for name, each in METHODS.items() if key in each.Settings.model_fields]
        takers += ["learned"] * (key == "event")
        if value is None or not takers or method in takers:
            continue
        if key != "event" or value != METHODS[method].event:  # which it bounds without being asked
            others = listed(list(map(repr, takers)), "or")
            ignored[key] = f"it is for method {others}, and this job's method is {method!r}"
    return ignored | read.without_effect()


def describe(method: str, settings: MethodSettings) -> dict[str, Any]:
    """The settings as plain data."""
    plain = {"method": method, **dict(settings)}
    if plain.get("initial_set") is not None:
        plain["initial_set"] = f"given, with fingerprint {fingerprint(plain['initial_set'])}"
    if plain.get("learned") is not None:
        plain["learned"] = f"given, with fingerprint {plain['learned'].digest}"
    return plain


def quantification(
    system: SystemRecord,
    tester: str,
    method_name: str,
    settings: MethodSettings,
    earlier_work: EarlierWork,
    *,
    sees_states: bool = True,
    shares: ShareSample | None = None,
) -> Job[Result]:
    """The job behind `quantify`."""
    if earlier_work.result is not None and earlier_work.runs > (settings.max_runs or np.inf):
        raise InputError(
            f"max_runs = {settings.max_runs:,} is too few to go on: the earlier runs and this "
            f"job's check make {earlier_work.runs:,}. It pays to double the budget at least"
        )
    rng = stream(settings.seed, "quantify", *settings.stream_purpose(), *earlier_work.restart)
    counter = RunCounter(
        tester,
        system.domain,
        rng,
        counterexample_mb=settings.counterexample_mb,
        earlier_runs=earlier_work.runs,
    )
    method: Method
    if isinstance(settings, InvariantSettings):
        method = InvariantLearner(system.domain, settings, counter, system.horizon)
    else:
        method = METHODS[method_name](system.domain, settings, counter)
    counter.budget = settings.max_runs or method.default_budget
    for outcomes in earlier_work.outcomes:
        method.inherit(outcomes)
        counter.kept.add(outcomes.starts, outcomes.failed)
    described = describe(method_name, settings)
    result = yield from concluded(
        system, method, settings, described, counter, earlier_work, shares
    )
    if earlier_work.outcomes and isinstance(earlier_work.result, Result):
        result = _better(result, earlier_work.result.on(system.domain))
    return result if sees_states else result.with_each(leaving_rate=None)


def _better(result: Result, earlier: Result) -> Result:
    """The better of the two results. β was divided between their jobs, so either may be chosen."""

    def worth(each: Result) -> tuple[bool, float]:
        best = each.fallback or each
        bound = best.certificate.epsilon if best.certificate else np.inf
        return each.certified, (1 - best.excluded_share) / bound

    if worth(result) >= worth(earlier):
        return result
    note = caveat("earlier-kept", "The further runs certified no more, so the earlier set stands.")
    notes = [each for each in earlier.notes if each.kind != "advice"]
    if result.certified == earlier.certified:  # else its notes explain a miss that is not shown
        notes += [each for each in result.notes if each.kind == "advice"]
    kept = earlier.with_each(runs=result.runs, system=result.system)
    return replace(kept, settings=result.settings, notes=notes).noted(note)


def concluded(
    system: SystemRecord,
    method: Method,
    settings: MethodSettings,
    described: dict[str, Any],
    counter: RunCounter,
    earlier_work: EarlierWork,
    shares: ShareSample | None = None,
) -> Job[Result]:
    """Certify what `method` proposes, and measure the set."""
    # With fewer runs than any attempt takes, the earlier search cannot have passed wrongly.
    is_short = 0 < earlier_work.inherited_runs < runs_needed(settings.epsilon, settings.beta)
    spent = 0.0 if is_short else earlier_work.spent
    certified, reason = yield from certify(method, settings, system, counter, spent)

    candidate = certified.safe_set if certified else method.candidate()
    shares = shares or ShareSample(system.domain, settings.epsilon)
    excluded, measured = shares.excluded_by(candidate), dict[str, Any](candidate=candidate)
    if certified:
        tested = certified.tested_starts()
        certified = replace(certified, certificate=certified.certificate.limited_to(tested))
        measured = yield from follow_up(certified, shares, method.follow_up_runs, counter)
        measured["notes"] += tested.notes
    notes = [*measured.pop("notes", []), *method.advice(excluded), *counter.notes(system)]
    by_step = counter.failures_by_step(system.horizon)
    certificate = certified.certificate if certified else None
    notes += late_failure_notes(certificate, system.domain, by_step, counter.runs)
    result = Result(
        system=system,
        tester=counter.tester,
        method=described["method"],
        settings=described,
        certificate=certificate,
        reason=None if certified else reason,
        runs=counter.total,
        planning_runs=counter.planning_runs,
        causes=counter.causes,
        episode_means=counter.episode_means(),
        failures_by_step=by_step,
        excluded_share=excluded,
        counterexamples=counter.counterexamples(),
        samples=counter.kept.samples(shares.starts, shares.held_by(candidate)),
        history=np.array(method.history, dtype=float).reshape(-1, 2),
        notes=[*notes, *earlier_work.notes],
        **measured,
    )
    return (
        as_fallback(result, certified, reason, has_budget=True) if certified and reason else result
    )
