"""A stable digest of user code that changes its own state as it runs.

A job's folder is only reused if the digest of the user's function is unchanged. But the harness
never copies or restores such a function, so its own runs would change that digest.
"""

import functools
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from harness.utils.fingerprint import OwnDigest, fingerprint
from harness.utils.provenance import is_users

Global = tuple[str, str]  # a module's name, and a variable's

_digest_before: dict[str, str] = {}  # the digest after a job -> the digest before it


class BlackBox(OwnDigest):
    """Holds a function or a tester, whose digest ignores the changes made by a job's own runs.

    An evaluation loop steps an environment or counts its calls, so its digest after a job differs
    from the one before. If nothing else has changed it since, the earlier digest is given again.
    """

    def __init__(self, held: Any) -> None:
        self.held = held
        self._digest: str | None = None  # as it was before the present job's runs

    def own_digest(self) -> str:
        if self._digest is None:
            now = self._present_digest()
            self._digest = _digest_before.get(now, now)
        return self._digest

    def begin_job(self) -> None:
        """Take the digest again, but only if an earlier job needed it, since it can be slow."""
        if self._digest is not None:
            self._digest = None
            self.own_digest()

    def end_job(self) -> None:
        if self._digest is not None:
            _digest_before.setdefault(self._present_digest(), self._digest)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return type(self), (self.held,)

    def _present_digest(self) -> str:
        used = (value for _, value in _referred_to(self.held, set()))
        return fingerprint([self.held, *used], thorough=True)


def globals_used_by(code: list[Any]) -> dict[Global, Any]:
    """The variables of the user's modules that this code refers to, directly or through others."""
    seen = set[int]()
    return dict(pair for each in code for pair in _referred_to(each, seen))


def _referred_to(value: Any, seen: set[int]) -> Iterator[tuple[Global, Any]]:
    """What the user's function refers to, also from inner functions and the user's modules."""
    if id(value) in seen:
        return
    seen.add(id(value))
    parts: list[Any] = []
    if isinstance(value, functools.partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, types.FunctionType):
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                parts.append(cell.cell_contents)
        if is_users(value):
            yield from (named := _named_by(value, parts))
            parts += [part for _, part in named]
    elif isinstance(value, type):
        kinds = filter(is_users, value.__mro__)
        parts = [m for k in kinds for m in vars(k).values() if isinstance(m, types.FunctionType)]
    elif is_users(type(value)):
        parts = [type(value)]
    for part in parts:
        yield from _referred_to(part, seen)


def _named_by(function: types.FunctionType, closure: list[Any]) -> list[tuple[Global, Any]]:
    names, found, spaces = _names_in(function.__code__), list[Any](), [function.__globals__]
    spaces += [vars(each) for each in closure if _is_users_module(each)]
    for space in spaces:  # which grows, as one module leads to another
        for name, value in ((name, space[name]) for name in names if name in space):
            if not _is_users_module(value):
                found.append(((space.get("__name__", ""), name), value))
            elif all(vars(value) is not known for known in spaces):
                spaces.append(vars(value))
    return found


def _is_users_module(value: Any) -> bool:
    return type(value) is types.ModuleType and is_users(value)


def _names_in(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return list(dict.fromkeys([*code.co_names, *(name for c in inner for name in _names_in(c))]))
