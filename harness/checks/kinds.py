"""Chooses the simulator and the checks for a system, so that jobs need not know its kind.

There are two kinds: an environment that the harness steps, and a function that runs a whole
episode.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from harness.checks.after_job import AfterJob
from harness.checks.arguments.assumptions import assumptions_of
from harness.checks.before_job import check_runs
from harness.checks.check_result import CheckResult
from harness.checks.folders.folder_check import compare_with_folder, failures_differ
from harness.checks.functions.folder_check import compare_function_with_folder
from harness.checks.functions.repeating import (
    AfterFunctionJob,
    assumptions_of_function,
    check_function,
    failures_of_function_differ,
)
from harness.execution.function_simulator import FunctionSimulator
from harness.execution.options import Execution, Faults
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.simulation.function_system import FunctionSystem
from harness.simulation.system import System
from harness.simulation.testers.adapters import as_tester
from harness.utils.notes import Note


class Kind(NamedTuple):
    """What `launch` calls for one kind of system."""

    # Makes the simulator, from the testers as the user gave them.
    simulator: Callable[[Any, Mapping[str, Any], Faults], Simulator]
    assumptions: Callable[[Runner, Execution], Iterable[Note]]
    before_job: Callable[[Simulator, str, str], CheckResult]
    after_job: type[AfterJob]
    compare_with_folder: Callable[..., list[Note]]
    failures_differ: Callable[..., bool]


def kind_of(system: System) -> Kind:
    return _FUNCTION if isinstance(system, FunctionSystem) else _ENVIRONMENT


def _environment_simulator(system: System, testers: Mapping[str, Any], faults: Faults) -> Simulator:
    ready = {name: as_tester(tester, system) for name, tester in testers.items()}
    return Simulator(system, ready, faults)


_ENVIRONMENT = Kind(
    _environment_simulator,
    lambda runner, _: assumptions_of(runner.simulator),
    check_runs,
    AfterJob,
    compare_with_folder,
    failures_differ,
)
_FUNCTION = Kind(
    FunctionSimulator,
    assumptions_of_function,
    check_function,
    AfterFunctionJob,
    compare_function_with_folder,
    failures_of_function_differ,
)
