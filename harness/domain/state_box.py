"""The box of states: its dimensions and bounds, and what happens to a run that leaves it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from harness.utils.errors import InputError

Outside = Literal["unsafe", "clip", "free"]
MAX_DIMENSIONS = 10_000
PIN_TOLERANCE = 1e-6  # relative: room for single precision
Pin = tuple[np.ndarray, np.ndarray]  # fixed values (d,), and the tolerance of each


def pins_of(lows: np.ndarray, highs: np.ndarray) -> list[Pin]:
    """A `Pin` for each box (k, d) that fixes a dimension. Free ones get a negative tolerance."""
    is_pinned = lows == highs
    values = np.where(is_pinned, lows, 0.0)
    pins = np.stack([values, np.where(is_pinned, PIN_TOLERANCE * np.abs(values), -1.0)], axis=1)
    pins = pins[is_pinned.any(axis=1)]
    return [(pin[0], pin[1]) for pin in (np.unique(pins, axis=0) if len(pins) > 1 else pins)]


@dataclass(frozen=True, eq=False)
class StateBox:
    low: np.ndarray
    high: np.ndarray
    periodic: list[int]
    names: list[str]
    units: list[str]
    outside: Outside

    @property
    def dimensions(self) -> int:
        return len(self.low)

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @property
    def scale(self) -> np.ndarray:
        """The width, or 1 in a pinned dimension, for measuring distances."""
        return np.where(self.high > self.low, self.width, 1.0)

    @property
    def units_by_name(self) -> dict[str, str]:
        return dict(zip(self.names, self.units, strict=True))

    def label(self, dim: int) -> str:
        return f"{self.names[dim]} ({self.units[dim]})" if self.units[dim] else self.names[dim]

    def in_words(self, state: Sequence[float]) -> str:
        named = zip(self.names, state, self.units, strict=True)
        return ", ".join(f"{name} = {value:.3g} {unit}".strip() for name, value, unit in named)

    def run_in_words(self, start: Sequence[float], seed: int) -> str:
        """A run's seed and start, to complete "it has ...". A function may have only a seed."""
        return f"the seed {seed}" + f", and starts at {self.in_words(start)}" * bool(len(start))

    @property
    def can_be_left(self) -> bool:
        """Whether a run can fail by leaving the box."""
        return self.outside == "unsafe" and len(self.periodic) < self.dimensions

    def is_one_state(self, states: Any) -> bool:
        is_sequence = isinstance(states, Sequence) or np.ndim(states) == 1
        return is_sequence and len(states) == self.dimensions and np.ndim(states[0]) == 0

    def check_states(self, states: Any) -> np.ndarray:
        try:
            array = np.asarray(states, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"states must be rows of {self.dimensions} numbers") from None
        if array.ndim != 2 or array.shape[1] != self.dimensions:
            raise InputError(f"states must have shape (n, {self.dimensions}), not {array.shape}")
        return array

    def wrap(self, states: np.ndarray) -> np.ndarray:
        """States (..., d) with each periodic value brought into its range."""
        if not self.periodic:
            return states
        low, high = self.low[self.periodic], self.high[self.periodic]
        values = states[..., self.periodic]
        with np.errstate(invalid="ignore"):
            turned = low + (values - low) % (high - low)
        wrapped = states.copy()
        wrapped[..., self.periodic] = np.where((values < low) | (values > high), turned, values)
        return wrapped

    def as_held(self, states: Any) -> np.ndarray:
        """A user's states (n, d), wrapped, and snapped to any pinned value that they round to."""
        states = self.wrap(self.check_states(states))
        for values, tolerances in self.pins():
            states = np.where(np.abs(states - values) <= tolerances, values, states)
        return states

    def pins(self) -> list[Pin]:
        return pins_of(self.low[None], self.high[None])

    def difference(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """`these - those`, the short way round in periodic dimensions."""
        gap = these - those
        if self.periodic:
            period = self.width[self.periodic]
            gap[..., self.periodic] = (gap[..., self.periodic] + period / 2) % period - period / 2
        return gap

    def in_box(self, states: np.ndarray) -> np.ndarray:
        return np.all((states >= self.low) & (states <= self.high), axis=1)

    def onto_faces(self, states: np.ndarray) -> np.ndarray:
        """Snap values to a bound of the box where they equal that bound in single precision."""
        for face, rounded in self._rounded_faces:
            states = np.where(states == rounded, face, states)
        return states

    @cached_property
    def _rounded_faces(self) -> list[tuple[np.ndarray, np.ndarray]]:
        with np.errstate(over="ignore"):
            return [(face, face.astype(np.float32).astype(float)) for face in (self.low, self.high)]

    def sample_box(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.low + self.width * rng.random((count, self.dimensions))


def checked_box(
    low: Any,
    high: Any,
    periodic: Sequence[int],
    names: Sequence[str] | None,
    units: Sequence[str] | None,
    outside: Outside,
) -> StateBox:
    low, high = checked_bounds(low, high)
    dims = range(len(low))
    names = list(names) if names is not None else [f"s{dim}" for dim in dims]
    units = list(units) if units is not None else [""] * len(low)
    if len({name.casefold() for name in names}) != len(low) or len(names) != len(low):
        raise InputError(f"names must be {len(low)} different names, not {names}")
    if len(units) != len(low):
        raise InputError(f"units must have {len(low)} entries, not {len(units)}")
    if any(isinstance(dim, bool | np.bool_) or dim not in dims for dim in periodic):
        raise InputError(f"periodic must list dimensions from 0 to {dims[-1]}, not {periodic}")
    if any(low[dim] == high[dim] for dim in periodic):
        raise InputError("a periodic dimension cannot be pinned, since its range is its period")
    if outside not in ("unsafe", "clip", "free"):
        raise InputError(f"outside must be 'unsafe', 'clip' or 'free', not {outside!r}")
    return StateBox(low, high, sorted({int(dim) for dim in periodic}), names, units, outside)


def checked_bounds(low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        bounds = np.array([low, high], dtype=float)
    except (ValueError, TypeError, OverflowError):
        raise InputError("low and high must be lists of numbers of the same length") from None
    if bounds.ndim != 2 or not bounds.size or not np.isfinite(bounds).all():
        raise InputError("low and high must be lists of finite numbers")
    if bounds.shape[1] > MAX_DIMENSIONS:
        raise InputError(
            f"a state has {bounds.shape[1]:,} dimensions, over the limit of {MAX_DIMENSIONS:,}"
        )
    if not (bounds[0] <= bounds[1]).all():
        raise InputError("low must be less than high in every dimension, or equal to pin it")
    return bounds[0], bounds[1]
