"""The two ways a job can go wrong. "Not certified" is neither: it is a result."""

import difflib
from collections.abc import Iterable
from importlib.util import find_spec


class InputError(ValueError):
    """Something the user gave is wrong. The command line exits with status 2.

    Example:
        >>> import harness
        >>> try:
        ...     harness.Boxes([1], [0])
        ... except harness.InputError as error:
        ...     print(error)
        each box needs low < high in every dimension, or equal to pin it
    """


class RunError(RuntimeError):
    """A run kept crashing, hanging or producing NaN. The command line exits with status 3.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0")
        >>> try:
        ...     harness.estimate(system, lambda observation: 1 / 0)
        ... except harness.RunError as error:
        ...     print(str(error).split(" (")[0])
        ZeroDivisionError: division by zero
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: its likely spelling, or all the choices."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(known)}"


def require_extra(purpose: str, extra: str, *modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                f"{purpose} needs the {extra} extra ({module} is missing): in the checkout, run "
                f'`pip install -c constraints.txt ".[{extra}]"`'
            )


def summarise(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
