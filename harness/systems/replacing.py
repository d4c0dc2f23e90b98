"""Supports `GymSystem.replace`, by recording the constructor and arguments that made a system."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

from harness.systems.arguments import Arguments
from harness.utils.errors import InputError, suggest

F = TypeVar("F", bound=Callable[..., Any])


class MadeFrom(NamedTuple):
    constructor: str  # the name of a class method
    arguments: dict[str, Any]


def remembers_arguments(constructor: F) -> F:
    """Decorate a `from_...` constructor, so that `replace` can call it again with changes."""
    signature = inspect.signature(constructor)

    @functools.wraps(constructor)
    def recording(*arguments: Any, **keywords: Any) -> Any:
        system = constructor(*arguments, **keywords)
        positional = dict(zip(signature.parameters, arguments, strict=False))
        del positional["cls"]
        system._made_from = MadeFrom(constructor.__name__, positional | keywords)
        return system

    return recording  # type: ignore[return-value]


def takes_subject(environment: type, env_kwargs: Mapping[str, Any]) -> bool:
    """Whether the environment runs a subject itself, given as its `subject` keyword."""
    return "subject" in env_kwargs or "subject" in inspect.signature(environment).parameters


def changed(
    arguments: dict[str, Any], changes: dict[str, Any], make: Callable[..., Any], environment: type
) -> dict[str, Any]:
    """Merge `changes` into the arguments for the constructor `make`.

    If the environment runs the subject itself, a new subject goes into `env_kwargs`.
    """
    own = inspect.signature(make).parameters.values()
    known = {each.name for each in own if each.kind is not each.VAR_KEYWORD}
    known |= {each.name for each in fields(Arguments)}
    for key in changes.keys() - known:
        raise InputError(f"the system has no argument {key!r}; {suggest(key, known)}")
    whole = arguments | changes
    if "subject" in changes and arguments.get("subject") is None:
        env_kwargs = whole.get("env_kwargs") or {}
        if not takes_subject(environment, env_kwargs):
            raise InputError(
                "this system has no subject to replace: its controller is part of the environment"
            )
        whole["env_kwargs"] = {**env_kwargs, "subject": whole.pop("subject")}
    return {key: value for key, value in whole.items() if value is not None}
