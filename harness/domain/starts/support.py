"""Estimates the box in which starts can lie, from a sample of them."""

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.starts.parameters import Parameters
from harness.utils.errors import InputError

# The box reaches beyond the outermost draw by the distance from it to the tenth one after it.
_TAIL = 10


def support_of(
    probes: np.ndarray, box: Boxes | None, parameters: Parameters
) -> tuple[Boxes, Boxes]:
    """The support, and the box of starts: the user's `box`, or else the support itself."""
    ordered = np.sort(probes, axis=0)
    low, high = 2 * ordered[0] - ordered[_TAIL], 2 * ordered[-1] - ordered[-1 - _TAIL]
    if count := len(parameters.names):
        low[-count:] = np.maximum(low[-count:], parameters.low)
        high[-count:] = np.minimum(high[-count:], parameters.high)
    check_size(reach := Boxes(low, high), box)
    box = box or reach
    if box.contains(probes).mean() < 0.01:
        raise InputError("hardly any of the starts are between low and high")
    return cut(reach, box), box


def check_size(region: Boxes, box: Boxes | None) -> None:
    if box is not None and region.low.shape[1] != box.low.shape[1]:
        raise InputError(
            f"starts have {region.low.shape[1]} values, but the box has {box.low.shape[1]}"
        )


def cut(region: Boxes, box: Boxes) -> Boxes:
    return Boxes(np.maximum(region.low, box.low), np.minimum(region.high, box.high))
