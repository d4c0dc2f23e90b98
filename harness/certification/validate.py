"""Testing a set that is already given."""

from functools import partial
from typing import Any

import numpy as np

from harness.base.fingerprint import fingerprint
from harness.base.options import split_options
from harness.base.seeding import stream
from harness.certification.certificate import Certificate
from harness.certification.certifier import try_to_refute
from harness.certification.follow_up import share_sample
from harness.certification.result import Result
from harness.checks.launch import launch, set_up_one
from harness.methods.method import Event, Guarantee, events, runs_needed
from harness.runs.execution import Execution
from harness.runs.prior import Prior
from harness.runs.request import Job
from harness.runs.run_counter import RunCounter
from harness.space.rejection import TooSmallToSample
from harness.space.safe_set import SafeSet, as_safe_set
from harness.storage.codec import encode
from harness.systems.record import SystemRecord
from harness.systems.system import System

_PROBES = 5000


class ValidateSettings(Guarantee):
    event: Event = "failure"


def validate(
    system: System,
    tester: Any,
    safe_set: Any,
    *,
    epsilon: float = 1e-3,
    beta: float = 0.1,
    seed: int = 0,
    **options: Any,
) -> Result:
    """One attempt (Theorem 1) at certifying a given set. Trying seeds until one passes voids it.

    Args:
        system: The system under test.
        tester: As for `quantify`.
        safe_set: A result's `safe_set`, `Boxes`, or a predicate of one state. Runs start as that
            kind of set's certificates do: at a cover's centroids, otherwise anywhere in it.
        epsilon: The bound on the probability of the event (ε).
        beta: One minus the confidence (β).
        seed: Decide it beforehand.
        **options: `event="failure-or-leaving"`, and how to run, as for `quantify`.

    Returns:
        A result, certified only if no run had the event.

    Raises:
        InputError: The set is of another box, or reaches outside this one.
        RunError: A run kept breaking.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.validate(system, "cbf", lambda state: state[0] > 6, epsilon=0.01).certified
        True
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, **options}
    settings, execution = split_options(given, ValidateSettings, Execution)
    simulator, name = set_up_one(system, tester, execution)
    claim = as_safe_set(safe_set, system.domain)
    identity = {"job": "validate", "set": fingerprint(claim), **dict(settings)}
    members = membership_digest(claim)
    job = partial(_validation, system.record, name, claim, members, settings)
    return launch(simulator, job, identity | {"members": members}, execution)


def membership_digest(safe_set: SafeSet) -> str:
    """Changes with the set. It seeds the set's runs, so that cutting out failures does not pass."""
    probes = safe_set.domain.population(np.random.default_rng(0), _PROBES, 1.0)
    code = getattr(safe_set, "predicate", None)
    return fingerprint([encode(safe_set, {}), code, safe_set.contains(probes)], thorough=True)


def _validation(
    system: SystemRecord,
    tester: str,
    claim: SafeSet,
    members: str,
    settings: ValidateSettings,
    prior: Prior,
) -> Job[Result]:
    rng = stream(settings.seed, "validate", members, *prior.restart)
    counter = RunCounter(
        tester,
        system.domain,
        rng,
        counterexample_mb=settings.counterexample_mb,
        prior_runs=prior.runs,
    )
    needed = runs_needed(settings.epsilon, settings.beta)
    certificate = reason = None
    # There is one attempt, so an event in its inherited part still refutes the claim.
    refutation = next((each for each in prior.outcomes if events(each, settings.event)), None)
    failures = sum(int(each.failed.sum()) for each in prior.outcomes)
    try:
        if refutation is None:
            refutation = yield from try_to_refute(claim, settings.event, needed, counter, {})
    except TooSmallToSample as stop:
        reason = str(stop)
    else:
        if refutation is None:
            certificate = Certificate.about(
                system,
                tester=tester,
                starts=list(claim.start_distributions()),
                event=settings.event,
                epsilon=settings.epsilon,
                beta=settings.beta,
                rule="single",
                attempt=1,
                runs=needed,
                ended_early=counter.ended_early,
            )
        else:
            left = f" and {refutation.left.sum():,} left the set" if refutation.left.any() else ""
            runs, failures = counter.runs + prior.inherited_runs, counter.failures + failures
            reason = f"of {runs:,} runs, {failures:,} failed{left}"
    sample = share_sample(system.domain, settings.epsilon)
    return Result(
        system=system,
        tester=tester,
        method="validate",
        settings=dict(settings),
        candidate=claim,
        certificate=certificate,
        reason=reason,
        runs=counter.total,
        planning_runs=counter.planning_runs,
        causes=counter.causes,
        excluded_share=float(1 - claim.contains_starts(sample).mean()),
        counterexamples=counter.counterexamples(),
        notes=[*counter.notes(system), *prior.notes],
    )
