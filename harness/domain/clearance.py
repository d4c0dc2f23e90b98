"""A default margin: the distance to the failure set, or to the edge of the box.

A margin says how near a state is to failure. Searches use this one if the user gave none.
"""

from functools import partial

import numpy as np

from harness.domain.domain import Domain
from harness.domain.failure_mask import FailureMask
from harness.domain.regions import Ball, Boxes, Margins


def clearance_of(domain: Domain) -> Margins | None:
    """A function from states (n, d) to distances (n,), in units of each dimension's range.

    None if the domain has nothing to measure a distance to.
    """
    parts: list[Margins] = []
    match domain.failure:
        case Ball():
            parts.append(partial(_from_ball, domain.failure, domain.scale))
        case Boxes():
            parts.append(partial(_from_boxes, domain.failure, domain.scale))
        case FailureMask(dims=dims, low=low, high=high, mask=mask) if mask.any():
            from scipy.ndimage import distance_transform_edt  # slow to import

            spacing = (high - low) / (np.array(mask.shape) - 1) / domain.scale[dims]
            distances = distance_transform_edt(~mask, spacing).astype(np.float32)
            parts.append(partial(_from_mask, domain.failure, distances, domain.scale[dims]))
    if domain.can_be_left:
        parts.append(partial(_from_faces, domain))
    return partial(_least, parts) if parts else None


def excursion_of(domain: Domain) -> Margins:
    """A margin for when there is no other: failure tends to lie far from the middle of the box."""
    return partial(_excursion, domain)


def _excursion(domain: Domain, states: np.ndarray) -> np.ndarray:
    offsets = (states - (domain.low + domain.high) / 2) / domain.scale
    return -np.log1p(2 * np.linalg.norm(offsets[:, : domain.state_size], axis=1))


def _least(parts: list[Margins], states: np.ndarray) -> np.ndarray:
    return np.minimum.reduce([part(states) for part in parts])


def _from_ball(ball: Ball, width: np.ndarray, states: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(states[:, ball.dims] - ball.centre, axis=1)
    return (distances - ball.radius) / width[list(ball.dims)].mean()


def _from_boxes(boxes: Boxes, width: np.ndarray, states: np.ndarray) -> np.ndarray:
    gaps = (
        (np.maximum(low - states, states - high) / width).max(axis=1)
        for low, high in zip(boxes.low, boxes.high, strict=True)
    )
    return np.minimum.reduce(list(gaps))


def _from_mask(
    mask: FailureMask, distances: np.ndarray, width: np.ndarray, states: np.ndarray
) -> np.ndarray:
    from scipy.ndimage import map_coordinates  # slow to import

    values = states[:, mask.dims]
    nearest = values.clip(mask.low, mask.high)
    nodes = (nearest - mask.low) / (mask.high - mask.low) * (np.array(distances.shape) - 1)
    on_lattice = map_coordinates(distances, nodes.T, order=1, mode="nearest")
    return on_lattice + np.linalg.norm((values - nearest) / width, axis=1)


def _from_faces(domain: Domain, states: np.ndarray) -> np.ndarray:
    gaps = np.minimum(states - domain.low, domain.high - states) / domain.scale
    gaps[:, domain.low == domain.high] = gaps[:, domain.periodic] = 1
    return gaps[:, : domain.state_size].min(axis=1)
