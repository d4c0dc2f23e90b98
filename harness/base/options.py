"""Frozen, validated options, with errors written for people."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from harness.base.errors import InputError, suggest


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    return value


def _as_list(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if isinstance(value, list | tuple) else [value]


Number = BeforeValidator(_not_boolean)
OneOrMany = BeforeValidator(_as_list)
Probability = Annotated[float, Number, Field(gt=0, lt=1)]
Positive = Annotated[float, Number, Field(gt=0)]
Count = Annotated[int, Number, Field(ge=1)]
Natural = Annotated[int, Number, Field(ge=0)]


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
    return f"{where} {problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"


def split_options(given: Mapping[str, Any], *kinds: type[Options]) -> list[Any]:
    """Deal flat keyword arguments out to the `kinds` of options that they belong to."""
    known = {name for kind in kinds for name in kind.model_fields}
    for key in given:
        if key not in known:
            raise InputError(f"unknown option {key!r}; {suggest(key, known)}")
    return [
        kind.parse({key: value for key, value in given.items() if key in kind.model_fields})
        for kind in kinds
    ]
