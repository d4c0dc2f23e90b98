"""What a study file may say. docs/study-file.md lists the keys."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harness.execution.options import Faults
from harness.jobs.compare.settings import CompareSettings
from harness.jobs.consensus.consensus import ConsensusSettings
from harness.storage.folder import check_version
from harness.storage.text import read_text
from harness.utils.errors import InputError
from harness.utils.options import (
    MAX_DEPTH,
    Count,
    Natural,
    OneOrMany,
    Options,
    Positive,
    Probability,
    check_size,
)

FORMAT_VERSION = 1

_BESIDE_A_FUNCTION = {"function", "low", "high", "names", "units", "starts", "periodic"}

Bound = Annotated[float, Field(allow_inf_nan=True)]


class BoxTable(Options):
    low: list[Bound]
    high: list[Bound]


class BallTable(Options):
    dims: list[Natural]
    centre: list[float]
    radius: float


class DisturbanceTable(Options):
    low: list[float] | None = None
    high: list[float] | None = None
    choices: Count | None = None


class DistributionTable(Options):
    distribution: str  # of scipy.stats
    args: list[float] = Field(default_factory=list)
    loc: float | None = None
    scale: Positive | None = None


class MujocoTable(Options):
    spread: float | list[float] | dict[str, float] | None = None
    push: str | None = None
    force: Positive | None = None
    keyframe: str | Natural | None = None
    frame_skip: Count | None = None
    observe: str | None = None


class FunctionTable(Options):
    failed: str | None = None
    margin: str | None = None


class SystemTable(Options):
    env: str | None = None
    use: str | None = None  # a GymSystem that is built in code
    dynamics: str | None = None
    vector: str | None = None
    set_states: str | None = None
    get_states: str | None = None
    env_kwargs: dict[str, Any] = Field(default_factory=dict)
    low: list[float] | None = None
    high: list[float] | None = None
    horizon: Count | None = None
    set_state: str | None = None
    get_state: str | None = None
    failed: str | None = None
    failed_ball: BallTable | None = None
    failed_boxes: list[BoxTable] | None = None
    failed_info: str | None = None
    terminated: Literal["failure", "success"] | None = None
    outside: Literal["unsafe", "clip", "free"] | None = None
    periodic: list[Natural] | None = None
    names: list[str] | None = None
    units: list[str] | None = None
    subject: str | dict[str, Any] | None = None
    disturbance: DisturbanceTable | None = None
    disturb: str | None = None
    margin: str | None = None
    theory: str | None = None
    copies: Count | None = None
    beneath_wrappers: bool | None = None
    starts: str | list[Any] | None = None
    vary: dict[str, tuple[float, float]] | None = None
    set_parameters: str | None = None
    requirement: str | dict[str, str] | None = None
    failed_run: str | None = None
    failed_step: str | None = None
    must_succeed: str | None = None
    disturbs: Literal["action", "observation"] | None = None
    stress: dict[str, Any] | None = None  # GymSystem names what is wrong with either
    warm_up: Any = None
    mujoco: MujocoTable | None = None
    function: FunctionTable | None = None  # the user's own episode loop

    @field_validator("function", mode="before")
    @classmethod
    def _says_what_it_returns(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(
                f'say what it returns, as {{ failed = "{value}" }} or {{ margin = "{value}" }}'
            )
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = {key for key, value in self if value is not None and value != {}}
        beside_use = "use", "env_kwargs", "subject"
        others = [key for key, value in self if value is not None and key not in beside_use]
        sources = [key for key in ("env", "dynamics", "vector", "function") if key in others]
        if self.use is None and not sources:
            raise ValueError(
                "env is required; or dynamics, vector, function for your own episode loop, or use "
                "for a system that is built in code"
            )
        if len(sources) > 1:
            raise ValueError(f"give either {sources[0]} or {sources[1]}")
        for key, needed in (("set_states", "vector"), ("get_states", "vector"), ("mujoco", "env")):
            if key in others and sources and needed not in sources:
                raise ValueError(f"{key} goes with {needed}, not with {sources[0]}")
        if self.function is not None and (extra := sorted(given - _BESIDE_A_FUNCTION)):
            raise ValueError(f"function runs the whole episode, so {extra[0]} belongs in its code")
        if self.use is not None and others:
            raise ValueError(f"use names a whole system, so {others[0]} belongs in its code")
        return self


class ClaimTable(Options):
    boxes: list[BoxTable] | None = None
    predicate: str | None = None
    rules: Annotated[list[str], OneOrMany] | None = None


class CompareTable(CompareSettings):
    enabled: bool = True  # whether a study compares its subjects


class Sweep(Options):
    """The two keys of [quantify] that may hold several values."""

    epsilon: Annotated[list[Probability], OneOrMany, Field(min_length=1)] = [1e-3]  # noqa: RUF012
    seed: Annotated[list[Natural], OneOrMany, Field(min_length=1)] = [0]  # noqa: RUF012

    @field_validator("epsilon", "seed")
    @classmethod
    def _no_repeats(cls, values: list[Any]) -> list[Any]:
        if len(set(values)) < len(values):
            raise ValueError("a value is given twice")
        return values


def _as_table(value: Any) -> Any:
    return {"use": value} if isinstance(value, str) else value


class StudyFile(Options):
    format_version: Count = FORMAT_VERSION
    title: str = ""
    system: Annotated[SystemTable, BeforeValidator(_as_table)]
    subjects: dict[str, dict[str, Any]] = Field(default_factory=dict)
    testers: dict[str, Annotated[dict[str, Any], BeforeValidator(_as_table)]] = Field(
        default_factory=dict
    )
    quantify: dict[str, Any] = Field(default_factory=dict)  # its keys depend on the method
    consensus: ConsensusSettings = ConsensusSettings()
    compare: CompareTable = CompareTable()
    faults: Faults = Faults()
    claim: ClaimTable | None = None


def read_study_file(path: Path) -> StudyFile:
    text = read_text(path)
    try:
        check_size(document := tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: it is nested more than {MAX_DEPTH} deep") from None
    except ValueError as error:  # also Python's own, for an integer of thousands of digits
        raise InputError(f"{path}: {str(error).partition(';')[0]}") from None
    if isinstance(version := document.get("format_version"), int):
        check_version(path, version, FORMAT_VERSION)
    try:
        return StudyFile.parse(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    causes = {
        r"[“”‘’]": "use straight quotes",
        r"[\u00a0\u200b\u2212]": "it has a no-break space or a typographic minus; retype it",
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"[=,\[\s]-?\.\d": "write 0.5, not .5",
        r'"[^"]*\\': "write paths with / or in single quotes",
        r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    }
    return next((f"; {fix}" for pattern, fix in causes.items() if re.search(pattern, line)), "")
