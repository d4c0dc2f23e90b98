"""Wraps a region that reaches past the end of a periodic dimension, such as an angle."""

from collections.abc import Callable
from functools import partial

import numpy as np

from harness.domain.regions import Ball, Boxes, OfManyStates
from harness.domain.state_box import StateBox


def across_seams(region: Ball | Boxes, box: StateBox) -> Ball | Boxes | Callable[..., bool]:
    """The same region for wrapped states. A seam is where a periodic dimension wraps round."""
    if isinstance(region, Boxes):
        return _boxes_across(region, box)
    dims, centre = list(region.dims), np.array(region.centre)
    crosses = (centre - region.radius < box.low[dims]) | (centre + region.radius > box.high[dims])
    if not (crosses & np.isin(dims, box.periodic)).any():
        return region
    return OfManyStates(partial(_in_ball, region, box))


def _boxes_across(boxes: Boxes, box: StateBox) -> Boxes:
    """Split each box that crosses a seam. One that spans a whole period is left as it is."""
    shape = len(boxes.low), box.dimensions
    low, high = np.broadcast_to(boxes.low, shape), np.broadcast_to(boxes.high, shape)
    for dim in box.periodic:
        period, is_closed = box.width[dim], high[:, dim] - low[:, dim] < box.width[dim]
        crossing = is_closed & ((low[:, dim] < box.low[dim]) | (high[:, dim] > box.high[dim]))
        turns = np.floor((low[crossing, dim] - box.low[dim]) / period)
        shifts = np.outer(np.r_[turns, turns + 1] * period, np.arange(box.dimensions) == dim)
        low, high = (
            np.vstack([side[~crossing], np.tile(side[crossing], (2, 1)) - shifts])
            for side in (low, high)
        )
    return boxes if len(low) == len(boxes.low) else Boxes(low, high)


def _in_ball(ball: Ball, box: StateBox, states: np.ndarray) -> np.ndarray:
    centre = np.zeros(box.dimensions)
    centre[ball.dims] = ball.centre
    return np.linalg.norm(box.difference(states, centre)[:, ball.dims], axis=1) <= ball.radius
