"""Sampling by rejection, which keeps draws i.i.d."""

from collections.abc import Callable

import numpy as np

from harness.utils.errors import InputError

MOST_PROPOSALS_PER_STATE = 20_000
_BLOCK = 2**16


class TooSmallToSample(InputError):
    """A set is empty, or too small a part of the box to draw from."""


def by_rejection(
    propose: Callable[[int], np.ndarray],
    count: int,
    what: str,
    most: int = MOST_PROPOSALS_PER_STATE,
) -> np.ndarray:
    """`count` states from `propose(size)`, which returns those of `size` tries that it accepts."""
    found, accepted, tried = [propose(0)], 0, 0
    while accepted < count:
        if (left := most * (accepted + 20) - tried) <= 0:
            raise TooSmallToSample(
                f"{what} is empty, or too small to draw states from: it held {accepted:,} of "
                f"{tried:,} draws"
            )
        size = min(_BLOCK, left, int(1.1 * (count - accepted) * (tried + 1) / (accepted + 1)) + 8)
        found.append(propose(size))
        accepted, tried = accepted + len(found[-1]), tried + size
    return np.concatenate(found)[:count]
