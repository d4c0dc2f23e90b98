"""Starts that the user's function or SciPy distributions draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from harness.base.display import percent
from harness.base.errors import InputError, summarise
from harness.space.regions import Boxes
from harness.space.starts.base import Starts
from harness.space.starts.parameters import Parameters
from harness.space.starts.support import support_of
from harness.storage.codec import NOT_STORED, stored

Draw = Callable[[np.random.Generator, int], np.ndarray]  # (rng, n) -> (n, d)
_PROBES = 20_000


@stored("starts", "function")
@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionStarts(Starts):
    """Only its draws show which starts can happen, so none is ever moved."""

    kind: str = "function"
    _draw: Draw | None = field(default=None, metadata=NOT_STORED)

    @classmethod
    def read(
        cls, given: Any, box: Boxes | None, size: int | None, parameters: Parameters
    ) -> tuple[Self, Boxes]:
        words, function = cls._as_function(given)
        columns = _checked_draws(function).shape[1]
        added = parameters if size in (None, columns) else Parameters.of(None)
        words, draw = added.appended(words), partial(_drawn, function, added)
        probes = draw(np.random.default_rng(0), _PROBES)
        support, box = support_of(probes, box, parameters)
        if (within := box.contains(probes).mean()) < 0.999:
            words += f", cut to the box that holds {percent(within)} of them"
        return cls(words=words, support=support, _draw=draw), box

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self._draw is None:
            return super().draw(rng, count)
        return self._draw(rng, count) if count else self.support.low[:0]

    @staticmethod
    def _as_function(given: Any) -> tuple[str, Draw]:
        name = getattr(given, "__name__", type(given).__name__)
        return f"drawn by the function {name.replace('<lambda>', 'given as starts')}", given


@stored("starts", "distributions")
@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionStarts(FunctionStarts):
    """One distribution of whole states, or one distribution or number for each dimension."""

    kind: str = "distributions"

    can_be_moved = True

    @staticmethod
    def fits(given: Any) -> bool:
        if isinstance(given, Sequence) and not isinstance(given, str | Mapping) and len(given):
            return all(_is_distribution(each) or isinstance(each, int | float) for each in given)
        return _is_distribution(given)

    @staticmethod
    def _as_function(given: Any) -> tuple[str, Draw]:
        each = [given] if _is_distribution(given) else list(given)
        return f"drawn from {' × '.join(map(_named, each))}", partial(_from_each, each)


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "icdf"))


def _named(distribution: Any) -> str:
    if not hasattr(distribution, "rvs"):
        return str(distribution)
    if not hasattr(distribution, "dist"):
        return type(distribution).__name__.removesuffix("_frozen").removesuffix("_gen")
    values = [f"{value:g}" for value in distribution.args]
    values += [f"{key}={value:g}" for key, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join(values)})"


def _from_one(distribution: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if hasattr(distribution, "rvs"):
        return np.reshape(distribution.rvs(size=count, random_state=rng), (count, -1))
    if _is_distribution(distribution):
        return np.reshape(distribution.sample(count, rng=rng), (count, -1))
    return np.full((count, 1), float(distribution))


def _from_each(distributions: list[Any], rng: np.random.Generator, count: int) -> np.ndarray:
    return np.hstack([_from_one(each, rng, count) for each in distributions])


def _called(function: Draw, rng: np.random.Generator, count: int) -> np.ndarray:
    try:
        states = np.array(function(rng, count), dtype=float)
    except Exception as error:
        raise InputError(f"starts could not be drawn: {summarise(error)}") from error
    states = states[:, None] if states.ndim == 1 else states
    if states.ndim != 2 or len(states) != count or not np.isfinite(states).all():
        raise InputError(f"starts(rng, {count}) must give {count} finite rows, not {states.shape}")
    return states


def _drawn(
    function: Draw, parameters: Parameters, rng: np.random.Generator, count: int
) -> np.ndarray:
    """Shuffled, since only the first rows may be used, and a function may give them in order."""
    return np.hstack(
        [rng.permutation(_called(function, rng, count)), parameters.sample(rng, count)]
    )


def _checked_draws(function: Draw) -> np.ndarray:
    first, again, other = (_called(function, np.random.default_rng(n), 200) for n in (1, 1, 2))
    varies = np.ptp(np.vstack([first, other]), axis=0) > 0
    if not np.array_equal(first, again) or (varies & (first == other).all(axis=0)).any():
        raise InputError("starts must draw everything from the rng that it is given")
    if (varies & (np.ptp(first, axis=0) == 0) & (np.ptp(other, axis=0) == 0)).any():
        raise InputError("starts draws one value for all of its rows; each must be drawn by itself")
    return first
