"""Recognises mocks and proxies, whose made-up attributes must not be followed."""

import types
from contextlib import suppress
from typing import Any, TypeGuard


def has_every_method(value: Any) -> bool:
    """Whether it makes up a method for any name. Following those would never end."""
    with suppress(Exception):  # a config's `__getattr__` may raise any error
        return callable(value.a_method_that_nothing_has)
    return False


def is_function(value: Any) -> TypeGuard[types.FunctionType]:
    """A mock of a function passes `isinstance`, but has no code."""
    return isinstance(value, types.FunctionType) and isinstance(
        getattr(value, "__code__", None), types.CodeType
    )
