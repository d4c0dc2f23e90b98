"""Starts that the user's function or SciPy distributions draw."""

import numbers
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.starts.base import Starts
from harness.domain.starts.normal_coordinates import NormalCoordinates
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.support import support_of
from harness.stats.p_values import of_so_few
from harness.storage.codec import NOT_STORED, stored
from harness.utils.errors import InputError, summarise
from harness.utils.notes import Note, assumption
from harness.utils.percentages import percent

Draw = Callable[[np.random.Generator, int], np.ndarray]  # (rng, n) -> (n, d)
_PROBES, _FEW = 20_000, 8
_DRAWN_IN_BULK = assumption(
    "starts-drawn-in-bulk",
    "The function of starts gives another mixture for a few rows than for many, so starts were "
    f"picked at random from {_PROBES:,} rows or more.",
)


@stored("starts", "function")
@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionStarts(Starts):
    """Starts from the user's function. Only its draws are known to be valid, so none is moved."""

    kind: str = "function"
    _draw: Draw | None = field(default=None, metadata=NOT_STORED)
    _box: Boxes | None = field(default=None, metadata=NOT_STORED)  # the user's, if they gave one
    _cut_in_probes: int = field(default=0, metadata=NOT_STORED)
    _source: tuple[Any, Parameters] | None = field(default=None, metadata=NOT_STORED)

    support_is_estimated = True

    @classmethod
    def read(
        cls, given: Any, box: Boxes | None, size: int | None, parameters: Parameters
    ) -> tuple[Self, Boxes]:
        words, function = cls._as_function(given)
        columns = _checked_draws(function).shape[1]
        added = parameters if size in (None, columns) else Parameters.of(None)
        notes: tuple[Note, ...] = ()
        if not DistributionStarts.fits(given) and _depends_on_the_count(function):
            function, notes = partial(_some_of_many, function), (_DRAWN_IN_BULK,)
        words, draw = added.appended(words), partial(_drawn, function, added)
        probes = draw(np.random.default_rng(0), _PROBES)
        support, whole = support_of(probes, box, parameters)
        cut = 0 if box is None else int((~box.contains(probes)).sum())
        if (within := 1 - cut / _PROBES) < 0.999:
            words += f", cut to the box that holds {percent(within)} of them"
        starts = cls(
            words=words, support=support, _notes=notes, _draw=draw, _box=box, _cut_in_probes=cut
        )
        return replace(starts, _source=(given, added)), whole

    @property
    def are_cut_to_the_box(self) -> bool:
        return self._box is not None

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self._draw is None:
            return super().draw(rng, count)
        states = self._draw(rng, count) if count else self.support.low[:0]
        if self._box is not None:
            self._tally.update(drawn=count, cut=int((~self._box.contains(states)).sum()))
        return states

    def notes_on(self, tally: Counter[str], runs: int) -> list[Note]:
        if not (cut := tally["cut"] + self._cut_in_probes):
            return []
        fraction = cut / (tally["drawn"] + _PROBES)
        text = (
            f"The starts were cut to the box from low to high. That drops about {fraction:.2g} of "
            "them, which were never run and may all fail."
        )
        return [assumption("starts-cut", text, share=fraction)]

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

    def normal_coordinates(self) -> NormalCoordinates | None:
        if self._source is None:
            return None
        (given, added), rng = self._source, np.random.default_rng(0)
        parts = []
        for each in [given] if _is_distribution(given) else given:
            part = NormalCoordinates.of_distribution(each, _from_one(each, rng, 2).shape[1])
            if part is None:
                return None
            parts.append(part)
        return NormalCoordinates.joined([*parts, NormalCoordinates.of_box(added.low, added.high)])

    @staticmethod
    def fits(given: Any) -> bool:
        if isinstance(given, Sequence) and not isinstance(given, str | Mapping) and len(given):
            return all(_is_distribution(each) or _is_number(each) for each in given)
        return _is_distribution(given)

    @staticmethod
    def _as_function(given: Any) -> tuple[str, Draw]:
        each = [given] if _is_distribution(given) else list(given)
        return f"drawn from {' × '.join(map(_named, each))}", partial(_from_each, each)


def _is_number(value: Any) -> bool:
    """Whether it is a Python or NumPy number, or a 0-dimensional array of any library."""
    is_scalar_array = getattr(value, "shape", None) == () and hasattr(value, "item")
    return isinstance(value.item() if is_scalar_array else value, numbers.Real)


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "icdf"))


def _named(distribution: Any) -> str:
    if not hasattr(distribution, "rvs"):
        return str(distribution)
    if not hasattr(distribution, "dist"):
        return type(distribution).__name__.removesuffix("_frozen").removesuffix("_gen")
    values = list(map(_numbers, distribution.args))
    values += [f"{key}={_numbers(value)}" for key, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join(values)})"


def _numbers(value: Any) -> str:
    words = ", ".join(map("{:g}".format, np.ravel(value)))
    return f"[{words}]" if np.ndim(value) else words


def _from_one(distribution: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if hasattr(distribution, "rvs"):
        given = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
        shape = np.broadcast_shapes(*map(np.shape, given)) if hasattr(distribution, "dist") else ()
        size = (count, *shape) if shape else count  # vector arguments: one for each dimension
        return np.reshape(distribution.rvs(size=size, random_state=rng), (count, -1))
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


def _depends_on_the_count(function: Draw) -> bool:
    """Whether the function draws from another distribution when it is asked for few rows.

    For example, one that makes `int(0.02 * n)` of its n rows hard makes none hard if n is small,
    and jobs often ask for few. Histograms of small and large draws are compared.
    """
    rng = np.random.default_rng(3)
    many = _called(function, rng, _PROBES)
    try:
        few = np.vstack([_called(function, rng, _FEW) for _ in range(_PROBES // _FEW // 2)])
    except InputError:
        return True
    levels = np.r_[np.geomspace(2e-4, 0.01, 8), np.linspace(0.02, 0.5, 25)]
    for these, those in zip(many.T, few.T, strict=True):
        edges = np.quantile(np.r_[these, those], np.r_[levels, 1 - levels[::-1]], method="lower")
        edges = np.unique(np.r_[edges, np.nextafter(edges, np.inf)])  # one value may be common
        in_many, in_few = (
            np.bincount(np.searchsorted(edges, each, "right"), minlength=len(edges) + 1)
            for each in (these, those)
        )
        lower = of_so_few(in_few, in_few + in_many, len(few) / (len(few) + len(many)))
        upper = of_so_few(in_many, in_few + in_many, len(many) / (len(few) + len(many)))
        if min(lower.min(), upper.min()) < 1e-5 / many.shape[1]:
            return True
    return False


def _some_of_many(function: Draw, rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.choice(_called(function, rng, max(count, _PROBES)), count, replace=False)


def _checked_draws(function: Draw) -> np.ndarray:
    first, again, other = (_called(function, np.random.default_rng(n), 200) for n in (1, 1, 2))
    varies = np.ptp(np.vstack([first, other]), axis=0) > 0
    if not np.array_equal(first, again) or (varies & (first == other).all(axis=0)).any():
        raise InputError("starts must draw everything from the rng that it is given")
    if (varies & (np.ptp(first, axis=0) == 0) & (np.ptp(other, axis=0) == 0)).any():
        raise InputError("starts draws one value for all of its rows; each must be drawn by itself")
    return first
