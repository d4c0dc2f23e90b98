"""The kinds of stress, and the parsing of the arguments `stress` and `warm_up`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from harness.utils.display import listed
from harness.utils.errors import InputError, suggest

MAX_WARM_UP = 100_000


class Kind(NamedTuple):
    """The levels that one kind of stress may have."""

    neutral: float  # the level at which it does nothing
    extreme: float  # a level so high that the check before a job must see an effect
    least: float = 0.0
    most: float = np.inf
    is_whole: bool = False  # whether the level is a whole number of steps
    has_hidden_state: bool = False  # whether it keeps earlier actions or observations


KINDS = {
    "action_delay": Kind(0, 1e6, most=1e6, is_whole=True, has_hidden_state=True),
    "observation_delay": Kind(0, 1e6, most=1e6, is_whole=True, has_hidden_state=True),
    "action_noise": Kind(0, 1e3),
    "observation_noise": Kind(0, 1e3),
    "dropout": Kind(0, 1, most=1, has_hidden_state=True),
    "action_gain": Kind(1, -1, least=-np.inf),
    "force": Kind(0, 1e3),
}


@dataclass(frozen=True, eq=False)
class Stress:
    """The stresses of a system, each at a fixed level or with a range of levels.

    Each range adds a dimension at the end of the start, so a safe set can say which levels are
    safe.
    """

    fixed: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> Self:
        """Parse and check the argument `stress`."""
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError(
                f"stress must be a dict, such as {{'action_delay': (0, 4)}}, not {given!r:.80}"
            )
        spans = {name: _span(name, level) for name, level in given.items()}
        fixed = {name: spans[name][0] for name, level in given.items() if isinstance(level, Real)}
        return cls(fixed, {name: span for name, span in spans.items() if name not in fixed})

    @property
    def names(self) -> list[str]:
        return [*self.fixed, *self.ranges]

    @property
    def has_hidden_state(self) -> bool:
        """Whether a stress keeps earlier actions or observations, which the state does not show."""
        return any(KINDS[name].has_hidden_state for name in self.names)

    @property
    def whole(self) -> list[str]:
        """The names of the ranges whose levels are whole numbers of steps."""
        return [name for name in self.ranges if KINDS[name].is_whole]

    def span(self, name: str) -> tuple[float, float]:
        """The lowest and the highest level of one stress."""
        return self.ranges.get(name) or (self.fixed[name], self.fixed[name])

    def levels(self, parameters: np.ndarray) -> dict[str, float]:
        """The level of every kind of stress, in a run whose start ends with `parameters`."""
        values = parameters[len(parameters) - len(self.ranges) :].tolist()
        neutral = {name: kind.neutral for name, kind in KINDS.items()}
        return neutral | self.fixed | dict(zip(self.ranges, values, strict=True))

    @property
    def words(self) -> str:
        """The stresses and their levels as a phrase, or "" if there are none."""
        each = [f"{name} {level:g}{_unit(name, level)}" for name, level in self.fixed.items()]
        each += [
            f"{name} from {low:g} to {high:g}{_unit(name, high)}"
            for name, (low, high) in self.ranges.items()
        ]
        return listed(each) if each else ""


def with_ranges(words: str, ranges: Mapping[str, tuple[str, str]]) -> str:
    """Replace the declared ranges in a text that contains `Stress.words` by these `ranges`.

    A statement uses this to quote only the levels that were really tested.
    """
    for name in KINDS.keys() & ranges.keys():
        number = r"-?[\d.]*\d(?:e[-+]\d+)?"
        narrower = "{} from {} to {}".format(name, *ranges[name])
        words = re.sub(rf"\b{name} from {number} to {number}", narrower, words)
    return words


def warm_up_steps(given: Any) -> tuple[int, int]:
    """Parse the argument `warm_up` into the smallest and the largest number of steps."""
    pair = _pair(given)
    if pair is None or not 0 <= pair[0] <= pair[1] <= MAX_WARM_UP or not _are_whole(pair):
        raise InputError(
            f"warm_up must be a whole number of steps, or a range such as (20, 200), from 0 to "
            f"{MAX_WARM_UP:,}; not {given!r:.80}"
        )
    return int(pair[0]), int(pair[1])


def _span(name: Any, level: Any) -> tuple[float, float]:
    if name not in KINDS:
        raise InputError(f"there is no stress {name!r}; {suggest(str(name), KINDS)}")
    kind, pair = KINDS[name], _pair(level)
    if pair is None or pair[0] > pair[1]:
        raise InputError(
            f"the stress {name} must be a finite number or a range (low, high), not {level!r:.80}"
        )
    if pair[0] < kind.least or pair[1] > kind.most:
        most = f"from {kind.least:g} to {kind.most:,.0f}" if kind.most < np.inf else "zero or more"
        raise InputError(f"the stress {name} must be {most}, not {level!r}")
    if kind.is_whole and not _are_whole(pair):
        raise InputError(f"the stress {name} is in whole steps, and cannot be {level!r}")
    return pair


def _pair(given: Any) -> tuple[float, float] | None:
    """Read a finite number x as (x, x), and a pair as itself. Returns None for anything else."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    pair = given if isinstance(given, list | tuple) else (given, given)
    are_numbers = all(isinstance(each, Real) and not isinstance(each, bool) for each in pair)
    if len(pair) != 2 or not are_numbers or not all(abs(each) < 1e300 for each in pair):
        return None
    return float(pair[0]), float(pair[1])


def _are_whole(pair: tuple[float, float]) -> bool:
    return all(each.is_integer() for each in pair)


def _unit(name: str, level: float) -> str:
    return " step" + "s" * (level != 1) if KINDS[name].is_whole else " N" * (name == "force")
