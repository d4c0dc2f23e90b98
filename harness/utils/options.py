"""Frozen, validated options, with errors written for people."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from harness.utils.arguments import shown
from harness.utils.errors import InputError, suggest

LARGEST_INTEGER = 2**128  # as a seed from `secrets` may be
MAX_DEPTH = 50
_LEAST_PROBABILITY = 1e-100


def check_size(data: Any, depth: int = 0) -> None:
    """Refuse plain data that Python itself could not print or compare."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep")
    if isinstance(data, int) and abs(data) > LARGEST_INTEGER:
        raise InputError("it has an integer above 2**128")
    if isinstance(data, dict | list | tuple):
        for part in data.values() if isinstance(data, dict) else data:
            check_size(part, depth + 1)


def _not_tiny(value: float) -> float:
    if value < _LEAST_PROBABILITY:
        raise ValueError(f"must be at least {_LEAST_PROBABILITY:g}, not {value}")
    return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    return value


def _as_list(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if isinstance(value, list | tuple) else [value]


Number = BeforeValidator(_not_boolean)
OneOrMany = BeforeValidator(_as_list)
Probability = Annotated[float, Number, Field(gt=0, lt=1), AfterValidator(_not_tiny)]
Positive = Annotated[float, Number, Field(gt=0)]
Count = Annotated[int, Number, Field(ge=1, lt=2**63)]
Natural = Annotated[int, Number, Field(ge=0, le=LARGEST_INTEGER)]


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()))) from None


def _explain(problem: Any) -> str:
    where = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "missing":
        return f"{where} is required"
    if problem["type"] == "value_error":
        return f"{where}{': ' if where else ''}{problem['ctx']['error']}"
    return f"{where} {problem['msg'].removeprefix('Input ')}, not {shown(problem['input'])}"


def split_options(given: Mapping[str, Any], *kinds: type[Options]) -> list[Any]:
    """Sort keyword arguments into the `kinds` of options that they belong to, and parse each."""
    known = {name for kind in kinds for name in kind.model_fields}
    for key in given:
        if key not in known:
            raise InputError(f"unknown option {key!r}; {suggest(key, known)}")
    return [
        kind.parse({key: value for key, value in given.items() if key in kind.model_fields})
        for kind in kinds
    ]
