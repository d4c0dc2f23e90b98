"""Checks the types of a public function's arguments, so that a mistake is reported at the call."""

import functools
import inspect
import numbers
import reprlib
from collections.abc import Callable, Mapping
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import numpy as np

from harness.utils.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_WORDS = {
    NoneType: "None",
    bool: "True or False",
    int: "a whole number from 0 up",
    str: "text",
    Mapping: "a dict",
    np.random.Generator: "a generator such as np.random.default_rng(0)",
}


def checks_arguments(function: F) -> F:
    """Check each argument against its annotation, if that is a class or a union of classes."""
    signature = inspect.signature(function)
    annotations = {
        name: each.annotation
        for name, each in signature.parameters.items()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    kinds = {name: found for name, each in annotations.items() if (found := _classes(each))}
    call = f"{function.__name__}({', '.join(n for n in annotations if n not in ('self', 'cls'))})"

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name, value in [*zip(annotations, arguments, strict=False), *keywords.items()]:
            if name in kinds and not any(_is_a(value, kind) for kind in kinds[name]):
                wanted = " or ".join(_WORDS.get(k, f"a {k.__name__}") for k in kinds[name])
                raise InputError(f"in {call}, {name} must be {wanted}, not {shown(value)}")
        return function(*arguments, **keywords)

    return checked  # type: ignore[return-value]


def as_list(name: str, given: Any, each: Callable[[Any], Any] = str) -> list[Any] | None:
    """Any sequence, such as an array or a data frame's columns, as a plain list."""
    try:
        return None if given is None else list(map(each, given))
    except TypeError:
        raise InputError(f"{name} must be a list, not {shown(given)}") from None


def shown(value: Any) -> str:
    """A short form of a value for an error message, however large or deeply nested it is."""
    if isinstance(value, PurePath):
        return repr(str(value))
    try:
        return " ".join(reprlib.repr(value).split())
    except ValueError:  # Python will not print an integer of thousands of digits
        return "a huge number"


def _classes(annotation: Any) -> list[type]:
    is_union = get_origin(annotation) in (Union, UnionType)
    found = [
        get_origin(each) or each for each in (get_args(annotation) if is_union else [annotation])
    ]
    are_plain = all(
        isinstance(each, type) and each not in (Any, inspect.Parameter.empty) for each in found
    )
    return found if are_plain and not any(getattr(k, "_is_protocol", False) for k in found) else []


def _is_a(value: Any, kind: type) -> bool:
    if kind is bool:
        return value is None or (isinstance(value, int | np.integer | np.bool_) and value in (0, 1))
    if kind is int:
        return isinstance(value, numbers.Integral) and 0 <= int(value) < 2**63
    if kind is np.random.Generator:
        return isinstance(value, np.random.Generator | np.random.RandomState)
    return isinstance(value, kind)
