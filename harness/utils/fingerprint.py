"""A digest that changes when a system or tester does, so a folder is not reused with another.

It covers data, attributes, network weights, and the code of functions together with the values that
they refer to. It cannot see into other modules, files or outside simulators, so `harness.checks`
also repeats some of a folder's runs before they are reused.

Stored folders hold these digests, so the default digest must never change. Anything new that should
count goes under `thorough`.
"""

import dataclasses
import functools
import hashlib
import inspect
import types
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np

from harness.utils.look_alikes import has_every_method, is_function
from harness.utils.provenance import is_installed, is_users

ADDED_LATER = {"added": "after format 1"}  # marks a field that is left out at its default

_MAX_DEPTH = 10
# A digest holds the names of classes. Renamed ones keep their old name, so older folders match.
_FORMER_NAMES = {"FailureMask": "Fence", "SeedsOfStarts": "SeedMemory"} | {
    f"{kind}Starts": "Starts" for kind in ("Box", "Distribution", "Function", "Logged", "Reset")
}


class OwnDigest(ABC):
    """An object that computes its own digest."""

    @abstractmethod
    def own_digest(self) -> str: ...


def fingerprint(value: Any, *, thorough: bool = False) -> str:
    """`thorough` also follows private attributes, slots, and all that a class holds or inherits."""
    digest = hashlib.sha256()
    for piece in _pieces(value, (), thorough):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
        digest.update(b"\0")
    return digest.hexdigest()[:32]


def unused_fields(value: Any) -> set[str]:
    """The fields of a dataclass that were added later, and are at their default."""
    return {
        field.name
        for field in (dataclasses.fields(value) if dataclasses.is_dataclass(value) else ())
        if field.metadata == ADDED_LATER
        and type(current := getattr(value, field.name)) is type(field.default)
        and current == field.default
    }


def slot_names(value: Any) -> list[str]:
    members = (member for kind in type(value).__mro__ for member in vars(kind).items())
    return [name for name, member in members if isinstance(member, types.MemberDescriptorType)]


def attribute_of(value: Any, name: str) -> Any:
    """The attribute, or None. A config's `__getattr__` may raise any error, such as KeyError."""
    with suppress(Exception):
        return getattr(value, name)
    return None


def is_dead(value: Any) -> bool:
    """Whether it is a weak proxy whose object is gone. Even `isinstance` raises for those."""
    return type(value) in weakref.ProxyTypes and attribute_of(value, "__class__") is None


def _pieces(value: Any, path: tuple[int, ...], thorough: bool) -> Iterator[str | bytes]:
    if is_dead(value):
        yield repr(None)
    elif value is None or isinstance(value, str | bytes | int | float | np.generic | PurePath):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    else:
        if not isinstance(name := attribute_of(value, "__qualname__"), str):
            name = type(value).__qualname__
        yield _FORMER_NAMES.get(name, name)
        if id(value) not in path and len(path) < _MAX_DEPTH:
            for part in _parts(value, thorough):
                yield from _pieces(part, (*path, id(value)), thorough)


def _parts(value: Any, thorough: bool) -> list[Any]:
    match value:
        case OwnDigest():
            return [value.own_digest()]
        case Mapping():
            return [part for item in value.items() for part in item]
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(map(fingerprint, value))
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case types.MethodType():
            return [value.__func__, value.__self__]
        case types.CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case types.FunctionType() if is_function(value):
            return _function_parts(value)
        case types.ModuleType():
            return [value.__name__]
        case type() if thorough:
            return [_members(kind) for kind in value.__mro__ if is_users(kind)]
        case type():
            return [member for member in vars(value).values() if inspect.isfunction(member)]
        case staticmethod() | classmethod() | property() if thorough:
            return [getattr(value, "fget", None) or getattr(value, "__func__", None)]
    if inspect.isfunction(source := attribute_of(value, "py_func")):
        return [source]  # compiled by numba, whose attributes change with every compilation
    own = thorough and is_users(type(value))
    if callable(attribute_of(value, "state_dict")) and not has_every_method(value):
        weights = [np.array(each.tolist()) for each in value.state_dict().values()]
        return [*weights, type(value)] if own else weights
    attributes, unused = attribute_of(value, "__dict__") or {}, unused_fields(value)
    if own:
        return [type(value), attributes, [attribute_of(value, name) for name in slot_names(value)]]
    # Private attributes are assumed to be working state, which changes from run to run.
    public = {key: part for key, part in attributes.items() if key[0] != "_" and key not in unused}
    return [public] if is_installed(type(value)) else [type(value), public]


def _members(kind: type) -> dict[str, Any]:
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("__") or inspect.isfunction(member)
    }


def _function_parts(function: types.FunctionType) -> list[Any]:
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            closure.append(cell.cell_contents)
    if is_installed(function):
        return closure
    names = [name for name in function.__code__.co_names if name in function.__globals__]
    referred = [function.__globals__[name] for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, referred]
