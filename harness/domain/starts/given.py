"""Turns the user's `starts` argument into the right kind of `Starts`."""

from typing import Any

from harness.domain.regions import Boxes
from harness.domain.starts.base import Starts
from harness.domain.starts.drawn import DistributionStarts, FunctionStarts
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.resets import Resets, ResetStarts
from harness.domain.starts.uniform import BoxStarts
from harness.domain.starts.warm_ups import WarmUps, WarmUpStarts
from harness.utils.errors import InputError
from harness.utils.notes import assumption

_FORMS = "Boxes, a SciPy distribution for each dimension, a function (rng, n) -> (n, d), or 'reset'"
_BOX_INFERRED = assumption(
    "box-inferred",
    "No low and high were given, so the box was inferred from a sample of the starts. A rare start "
    "beyond it counts in a failure rate, and a safe set's contains() is false for it.",
)


def read_starts(
    given: Any, box: Boxes | None, size: int | None, parameters: Parameters
) -> tuple[Starts, Boxes]:
    """The distribution, and the box of starts. `box` is the user's; a state has `size` values."""
    starts: Starts
    if isinstance(given, Boxes):
        starts, whole = BoxStarts.read(given, box, size, parameters)
    else:
        starts, whole = _read_by_drawing(given, box, size, parameters)
        starts = starts.noted(_BOX_INFERRED) if box is None else starts
    return starts.given_with(box, parameters), whole


def _read_by_drawing(
    given: Any, box: Boxes | None, size: int | None, parameters: Parameters
) -> tuple[Starts, Boxes]:
    if isinstance(given, WarmUps):
        return WarmUpStarts.read(given, box, parameters)
    if isinstance(given, Resets):
        return ResetStarts.read(given, box, parameters)
    if DistributionStarts.fits(given):
        return DistributionStarts.read(given, box, size, parameters)
    if callable(given):
        return FunctionStarts.read(given, box, size, parameters)
    raise InputError(f"starts must be {_FORMS}; not {given!r:.80}")
