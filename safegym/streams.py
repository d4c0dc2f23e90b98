"""Counter-based random numbers: each is a hash of a run's key, a purpose and a position.

There is no generator state. So a run draws the same goal and noise alone or among thousands, and
seeding it costs nothing. The hash is the output function of SplitMix64 (Steele, Lea and Flood,
2014).
"""

from enum import IntEnum

import numpy as np
from scipy.special import ndtri

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Purpose(IntEnum):
    NEXT_RUN = 1
    GOAL = 2
    START = 3
    SENSING = 4
    ACTUATION = 5


def _mix(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def derive(keys: np.ndarray, purpose: Purpose) -> np.ndarray:
    """Keys (n,) -> unrelated keys (n,) for one purpose."""
    return _mix(_mix(keys + _GOLDEN) + np.uint64(purpose))


def uniform(
    keys: np.ndarray, purpose: Purpose, count: int, block: int | np.ndarray = 0
) -> np.ndarray:
    """The `block`-th group of `count` draws of each key, in (0, 1). Shape (count, n)."""
    positions = (np.arange(1, count + 1)[:, None] + count * np.asarray(block)).astype(np.uint64)
    return ((_mix(derive(keys, purpose) + positions * _GOLDEN) >> 12) + 0.5) * 2.0**-52


def normal(keys: np.ndarray, purpose: Purpose, count: int, block: np.ndarray) -> np.ndarray:
    """As `uniform`, standard normal."""
    return ndtri(uniform(keys, purpose, count, block))
