"""The two ways a job can go wrong. "Not certified" is neither: it is a result."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run kept crashing, hanging or producing NaN. The command line exits with status 3."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: its likely spelling, or all the choices."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(known)}"


def summarise(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
