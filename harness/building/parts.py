"""A system's complete arguments become its parts."""

from collections.abc import Callable
from functools import partial

import numpy as np

from harness.building.arguments import Arguments
from harness.building.description import Description
from harness.checks.failure_memory import refuse_failed_with_memory
from harness.freshness.memory import Memory
from harness.requirements.requirement import Requirements
from harness.simulators.making import make
from harness.simulators.own_resets import draw_resets
from harness.space.domain import Domain
from harness.space.regions import Margins, each_state
from harness.space.starts.parameters import Parameters
from harness.space.starts.resets import Resets
from harness.space.theory import Theory
from harness.systems.failure.cause import StepCause
from harness.systems.failure.failed_run import FailedRun
from harness.systems.failure.judge import Judge
from harness.systems.failure.reported import Reported
from harness.systems.failure.terminated import Terminated
from harness.systems.state_access import StateAccess


def access_of(arguments: Arguments, description: Description) -> StateAccess:
    reading = Parameters.of(arguments.vary), arguments.set_parameters, arguments.get_state
    if arguments.starts_by_reset:
        return StateAccess(*reading)
    beneath_wrappers = bool(arguments.beneath_wrappers)
    return StateAccess(*reading, arguments.set_state, beneath_wrappers, description.reset_option)


def domain_of(arguments: Arguments, access: StateAccess, horizon: int) -> Domain:
    starts = arguments.starts
    if arguments.starts_by_reset:
        make_env = partial(make, arguments.env, arguments.env_kwargs or {})
        starts = Resets(partial(draw_resets, make_env, access))
    untouched = Memory({"failed": arguments.failed}, captured=True)
    domain = Domain.from_bounds(
        arguments.low,
        arguments.high,
        failed=arguments.failed,
        periodic=() if arguments.periodic is None else arguments.periodic,
        names=arguments.names,
        units=arguments.units,
        outside=arguments.outside,
        starts=starts,
        vary=arguments.vary,
    )
    refuse_failed_with_memory(domain, untouched, horizon)
    return domain


def judge_of(
    arguments: Arguments, description: Description, domain: Domain, horizon: int, has_batch: bool
) -> Judge:
    step_causes, requirements = list[StepCause](), None
    if arguments.failed_info is not None:
        step_causes.append(Reported(arguments.failed_info))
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
    )


def theory_of(
    arguments: Arguments, description: Description, domain: Domain
) -> Callable[[], Theory | None] | None:
    """Sampling it is put off until a result needs it."""
    function = _of_states(arguments.theory, description.theory, domain)
    if function is None or not domain.width.all():
        return None
    is_as_described = arguments.theory is None and not domain.parameters
    nodes = description.theory_nodes if is_as_described else None
    return partial(Theory.from_function, function, domain, nodes)


def _of_states(
    of_one: Callable[[np.ndarray], float] | None, of_many: Margins | None, domain: Domain
) -> Margins | None:
    """The user's function of one state, or else the environment's of many. Neither sees `vary`."""
    function = of_many if of_one is None else partial(each_state, of_one, dtype=float)
    if function is None or not domain.parameters:
        return function
    return lambda states: function(states[:, : domain.state_size])
