"""Failures that can be read from one state: it is in the failure set, or has left the box."""

import math
from collections import Counter

import numpy as np

from harness.domain.domain import Domain


class Region:
    """A fast version of `Domain.judge` for a single state.

    Most states are well inside the box. They need no wrapping or clipping, so only the failure set
    has to be tested. Any other state is passed to `Domain.judge`.
    """

    def __init__(self, domain: Domain, *, keeps_unclipped: bool) -> None:
        self._domain, self._keeps_unclipped = domain, keeps_unclipped
        self._in_failure = domain.failure_set.state_test()
        # A state strictly between `low` and `high` is inside the box, even in single precision.
        dims = np.arange(domain.dimensions)
        is_free = (dims >= domain.state_size) | (domain.outside == "free")
        is_free[domain.periodic] = False
        low = np.maximum(domain.low, domain.low.astype(np.float32))
        high = np.minimum(domain.high, domain.high.astype(np.float32))
        low, high = np.where(is_free, [[-np.inf], [np.inf]], [low, high]).tolist()
        self._interior = list(zip(dims.tolist(), low, high, strict=True))

    def judge(self, state: np.ndarray) -> tuple[np.ndarray, bool]:
        """Returns the state as it should be recorded, and whether it is a failure."""
        values = state.tolist()
        for dim, low, high in self._interior:
            if not low < values[dim] < high:
                return self._judge_in_full(state)
        return state, self._in_failure(state)

    def _judge_in_full(self, state: np.ndarray) -> tuple[np.ndarray, bool]:
        if not all(map(math.isfinite, values := state.tolist())):
            raise FloatingPointError(f"the state became NaN or infinite: {values}")
        reported, failed = self._domain.judge(state[None])
        return self._domain.wrap(state) if self._keeps_unclipped else reported[0], failed[0]


def faces_left(domain: Domain, states: np.ndarray) -> tuple[Counter[str], np.ndarray]:
    """Count the failing states (n, d) that left the box, by dimension, and return the others."""
    if not domain.can_be_left:
        return Counter(), states
    beyond = np.maximum(domain.low - states, states - domain.high) / domain.scale
    escaped = beyond.max(axis=1) > 0
    dims = beyond[escaped].argmax(axis=1).tolist()
    return Counter(f"leaving the box in {domain.names[dim]}" for dim in dims), states[~escaped]
