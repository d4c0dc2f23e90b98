"""A grid that covers a failure set which is known only as a Python predicate.

Code cannot be stored, yet a loaded safe set must never hold a state that has failed. So the
predicate is evaluated on a grid, the failing nodes are widened by one node all round, and safe sets
stay outside that mask.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.storage.codec import stored

Test = Callable[[np.ndarray], np.ndarray]

_PROBES = 10_000
_FIRST_NODES, _MAX_NODES, _MAX_NEW_PROBES = 4096, 2**20, 40_000
_MAX_WASTE = 0.02  # of the state box: masked, though not in the failure set


@stored("fence")
@dataclass(frozen=True, eq=False)
class FailureMask:
    """A grid from `low` to `high`, in those dimensions `dims` that the failure set depends on."""

    dims: list[int]
    low: np.ndarray
    high: np.ndarray
    mask: np.ndarray

    def contains(self, states: np.ndarray) -> np.ndarray:
        unit = (states[:, self.dims] - self.low) / (self.high - self.low)
        within = ((unit >= 0) & (unit <= 1)).all(axis=1)
        nodes = np.rint(unit[within] * (np.array(self.mask.shape) - 1)).astype(int)
        within[within] = self.mask[tuple(nodes.T)]
        return within


def build_failure_mask(
    fails: Test, low: np.ndarray, high: np.ndarray
) -> tuple[FailureMask | None, bool]:
    """The mask, and whether it can stand for the predicate. (None, True) if no state failed."""
    rng = np.random.default_rng(0)

    def probe() -> np.ndarray:
        pad = 0.02 * (high - low)  # clipped, this puts some probes on the faces of the box
        return rng.uniform(low - pad, high + pad, (_PROBES, len(low))).clip(low, high)

    first, second = probe(), probe()
    failing, second_fails = first[fails(first)], fails(second)
    if not len(failing):
        return None, not second_fails.any()

    dims = []
    sample = np.resize(failing, (1000, len(low)))
    for dim in range(len(low)):
        moved = sample.copy()
        moved[:, dim] = second[: len(sample), dim]
        if not fails(moved).all():
            dims.append(dim)
    if len(dims) > 4 or (low == high).all():
        return None, False

    pad = 0.1 * (high - low)
    near, far = np.maximum(failing.min(0) - pad, low), np.minimum(failing.max(0) + pad, high)
    dims = dims or [int((high > low).argmax())]
    mask = FailureMask(dims, near[dims], far[dims], _trace(fails, failing[0], dims, near, far))
    masked = mask.contains(second)
    leaks = (second_fails & ~masked).any() or not mask.contains(failing).all()
    if leaks or (masked & ~second_fails).mean() > _MAX_WASTE:
        return None, False
    return mask, True


def _trace(
    fails: Test, state: np.ndarray, dims: list[int], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Evaluate a coarse grid, then keep halving its spacing along the edge of the failure set."""
    size = round(_FIRST_NODES ** (1 / len(dims)))
    mask = np.zeros((size,) * len(dims), dtype=bool)
    unknown = ~mask
    while True:
        nodes = np.column_stack(np.unravel_index(np.flatnonzero(unknown), mask.shape))
        states = np.tile(state, (len(nodes), 1))
        states[:, dims] = low[dims] + nodes / (size - 1) * (high - low)[dims]
        mask[unknown] = fails(states)
        widened = _widened(mask)
        edge = widened & _widened(~mask)
        growth = 2 ** len(dims)
        if mask.size * growth > _MAX_NODES or edge.sum() * growth > _MAX_NEW_PROBES:
            return widened
        size = 2 * size - 1
        mask, unknown = _finer(mask), _finer(edge)


def _widened(mask: np.ndarray) -> np.ndarray:
    """By one node each way. SciPy's `maximum_filter` gives the same, many times more slowly."""
    widened = mask.copy()
    for axis in range(mask.ndim):
        along = np.moveaxis(widened, axis, 0)
        along[1:] |= along[:-1].copy()
        along[:-1] |= along[1:].copy()
    return widened


def _finer(mask: np.ndarray) -> np.ndarray:
    """With a new node between each two, which takes the value of the one before it."""
    for axis, size in enumerate(mask.shape):
        mask = mask.take(np.arange(2 * size - 1) // 2, axis)
    return mask
