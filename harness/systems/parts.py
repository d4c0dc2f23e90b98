"""Builds the parts of a system from its arguments: state access, domain, judge and theory."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from harness.checks.arguments.failure_rule import (
    refuse_failed_with_hidden_state,
    refuse_failed_without_an_answer,
)
from harness.domain.domain import Domain
from harness.domain.regions import Margins, each_state
from harness.domain.requirements.requirement import Requirements
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.resets import Resets
from harness.domain.theory import Theory
from harness.simulation.environments.making import make
from harness.simulation.failure.cause import StepCause
from harness.simulation.failure.failed_run import FailedRun
from harness.simulation.failure.failed_step import FailedStep
from harness.simulation.failure.goal import goal_of
from harness.simulation.failure.judge import Judge
from harness.simulation.failure.reported import Reported
from harness.simulation.failure.terminated import Terminated
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.own_resets import draw_resets
from harness.simulation.state_access import StateAccess
from harness.simulation.stresses.kinds import Stress
from harness.simulation.stresses.pushes import LimitedPush
from harness.systems.arguments import Arguments
from harness.systems.description import Description
from harness.utils.errors import InputError


def access_of(arguments: Arguments, description: Description) -> StateAccess:
    stress, parameters = Stress.of(arguments.stress), Parameters.of(_ranges(arguments))
    parameters = replace(parameters, whole=list(map(parameters.names.index, stress.whole)))
    access = StateAccess(
        parameters, arguments.set_parameters, arguments.get_state, stresses=len(stress.ranges)
    )
    if arguments.starts_by_reset:
        return access
    return replace(
        access,
        set_state=arguments.set_state,
        beneath_wrappers=bool(arguments.beneath_wrappers),
        reset_option=description.reset_option,
    )


def domain_of(
    arguments: Arguments, access: StateAccess, horizon: int, warm_ups: Resets | None = None
) -> Domain:
    """The box, the failure set and the starts.

    A system with `warm_up` calls this twice. The first domain, with no `warm_ups`, is only used to
    judge the warm-ups. The second has them as its starts.
    """
    starts = arguments.starts
    if warm_ups or (arguments.warm_up is not None and arguments.low is not None):
        starts = warm_ups
    elif arguments.starts_by_reset:
        make_env = partial(make, arguments.env, arguments.env_kwargs or {})
        starts = Resets(partial(draw_resets, make_env, access))
    state_before = HiddenState({"failed": arguments.failed}, captured=True)
    domain = Domain.from_bounds(
        arguments.low,
        arguments.high,
        failed=arguments.failed,
        periodic=() if arguments.periodic is None else arguments.periodic,
        names=arguments.names,
        units=arguments.units,
        outside=arguments.outside,
        starts=starts,
        vary=_ranges(arguments),
    )
    refuse_failed_with_hidden_state(domain, state_before, horizon)
    refuse_failed_without_an_answer(domain)
    return _with_whole_dims(domain, access.parameters)


def judge_of(
    arguments: Arguments, description: Description, domain: Domain, horizon: int, has_batch: bool
) -> Judge:
    step_causes, requirements = list[StepCause](), None
    if arguments.failed_info is not None:
        step_causes.append(Reported(arguments.failed_info))
    if arguments.failed_step is not None:
        step_causes.append(FailedStep(arguments.failed_step, domain.state_size))
    if arguments.terminated == "failure":
        step_causes.append(Terminated())
    if arguments.requirement is not None:
        requirements = Requirements(arguments.requirement, domain.names, horizon)
    return Judge(
        domain,
        step_causes,
        [] if arguments.failed_run is None else [FailedRun(arguments.failed_run)],
        requirements,
        _of_states(arguments.margin, description.margins, domain),
        batch_reports=has_batch and bool(step_causes),
        goal=goal_of(arguments.must_succeed, domain.state_size),
    )


def theory_of(
    arguments: Arguments, description: Description, domain: Domain
) -> Callable[[], Theory | None] | None:
    """A function that samples the theoretical boundary, or None if the system has none.

    Sampling is slow, so it is put off until a result needs it.
    """
    function = _of_states(arguments.theory, description.theory, domain)
    if function is None or not domain.width.all():
        return None
    is_as_described = arguments.theory is None and not domain.parameters
    nodes = description.theory_nodes if is_as_described else None
    return partial(Theory.from_function, function, domain, nodes)


def stress_in_words(arguments: Arguments, stress: Stress, judge: Judge) -> str:
    """The sentences that tell a statement's reader about stresses and the warm-up."""
    sentences = [f"The subject is under {stress.words}."] if stress.names else []
    if isinstance(arguments.disturb, LimitedPush):
        sentences.append("That force is the most that the tester may use.")
    if arguments.disturbs == "observation":
        sentences.append("The tester disturbs what the subject observes, and not the state.")
    if arguments.warm_up is not None and judge.judges_whole_runs:
        sentences.append("No requirement or failed_run is judged in the warm-up.")
    return " ".join(sentences)


def _ranges(arguments: Arguments) -> Any:
    """The range of each parameter: first those of `vary`, then the stresses that have a range."""
    stress = Stress.of(arguments.stress)
    for name in set(Parameters.of(arguments.vary).names).intersection(stress.names):
        raise InputError(f"{name} is in both vary and stress. Keep it in only one of them")
    return {**(arguments.vary or {}), **stress.ranges} if stress.ranges else arguments.vary


def _with_whole_dims(domain: Domain, parameters: Parameters) -> Domain:
    """Mark the dimensions that hold whole numbers, such as a delay, and give them their range."""
    if not (dims := [domain.state_size + index for index in parameters.whole]):
        return domain
    support = domain.distribution.support
    spans = support.high[:, dims] - support.low[:, dims]
    if (
        domain.starts_are_flat
        and (spans < (parameters.high - parameters.low)[parameters.whole]).any()
    ):
        raise InputError(
            "the boxes of starts must leave a range of delays to stress. Let each box span the "
            "whole range, and narrow it in stress if you want fewer delays"
        )
    # A box inferred from a sample may be narrower.
    low, high = domain.low.copy(), domain.high.copy()
    low[dims], high[dims] = parameters.low[parameters.whole], parameters.high[parameters.whole]
    return replace(domain, low=low, high=high, whole_dims=dims)


def _of_states(
    of_one: Callable[[np.ndarray], float] | None, of_many: Margins | None, domain: Domain
) -> Margins | None:
    """A function of many states, from the user's function of one or else the environment's.

    It is shown only the state, and not the parameters that follow it.
    """
    function = of_many if of_one is None else partial(each_state, of_one, dtype=float)
    if function is None or not domain.parameters:
        return function
    return lambda states: function(states[:, : domain.state_size])
