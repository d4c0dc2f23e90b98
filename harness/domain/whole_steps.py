"""Dimensions that take only whole values, as a delay does."""

from collections.abc import Sequence

import numpy as np

from harness.domain.regions import Boxes


def made_whole(
    states: np.ndarray, dims: Sequence[int], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Map uniform values to uniform whole numbers, with both ends included.

    Rounding would make each end half as likely as the rest. Whole values stay as they are.
    """
    if not len(dims):
        return states
    states = states.copy()
    for dim in dims:
        width, offsets = high[dim] - low[dim], states[:, dim] - low[dim]
        states[:, dim] = low[dim] + np.floor(offsets + offsets / max(width, 1)).clip(0, width)
    return states


def propose_whole(
    boxes: Boxes, dims: Sequence[int], rng: np.random.Generator, count: int
) -> np.ndarray:
    """As `boxes.propose`, with every whole value of `dims` equally likely."""
    if not len(dims):
        return boxes.propose(rng, count)
    is_whole = np.isin(np.arange(boxes.low.shape[1]), dims)
    low = np.where(is_whole, np.ceil(boxes.low), boxes.low)
    high = np.where(is_whole, np.floor(boxes.high) + 1, boxes.high)
    states = Boxes(low, high).propose(rng, count)
    return np.where(is_whole, np.floor(states), states)
