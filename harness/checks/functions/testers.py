"""Whether the testers that were given to the user's function have any effect on it.

The harness only hands a tester over. A function that forgets to use it would be certified against
every tester, and all of the testers would agree.
"""

import dis
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from harness.checks.functions.folder_check import Answers
from harness.execution.function_simulator import FunctionSimulator
from harness.utils.notes import Note, caveat

_TOPIC = "tester-without-effect"
NEVER_READ = caveat(
    _TOPIC,
    "The function never reads its third argument, which is the tester, so the tester had no "
    "effect. Use that argument in the episode.",
).with_warning("the function never uses its tester, so no tester changed any answer.")
_SAME_ANSWERS = caveat(
    _TOPIC,
    "Some of each tester's runs were repeated with another tester, from the same start and seed, "
    "and no answer changed. Check that the function uses its third argument, and that the testers "
    "differ enough to matter.",
).with_warning(
    "the testers never changed any answer in runs that were repeated from the same start and "
    "seed, so the function may be ignoring them."
)


def doubts_about_testers(
    simulator: FunctionSimulator,
    answers: Mapping[str, Answers],
    differ: Callable[[Answers, str], bool],
) -> Iterator[Note]:
    """`answers` are some runs of each tester, and `differ` repeats them with another tester.

    It stops at the first difference. Its runs are no evidence for a claim, and are not counted.
    """
    if never_reads_its_tester(simulator):
        yield NEVER_READ
    elif len(names := list(answers)) > 1:
        pairs = zip(names, [*names[1:], names[0]], strict=True)
        if not any(differ(answers[name], other) for name, other in pairs):
            yield _SAME_ANSWERS


def never_reads_its_tester(simulator: FunctionSimulator) -> bool:
    """A single tester has no other to be compared with, but the function's code can show this."""
    has_tester = any(each.held is not None for each in simulator.testers.values())
    return has_tester and _never_reads_third_argument(simulator.system.function.held)


def _never_reads_third_argument(function: Any) -> bool:
    """False if that cannot be told, as for a callable object or compiled code."""
    position = 3 if inspect.ismethod(function) else 2
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return False
    code = getattr(function, "__code__", None)
    if code is None or code.co_argcount <= position or {"locals", "vars"} & set(code.co_names):
        return False
    name = code.co_varnames[position]
    return not any(
        name in (step.argval if isinstance(step.argval, tuple) else [step.argval])
        for step in dis.get_instructions(code)
        if step.opcode in dis.haslocal or step.opcode in dis.hasfree
    )
