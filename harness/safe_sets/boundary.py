"""States just inside a set's boundary."""

import numpy as np

from harness.domain.rejection import TooSmallToSample
from harness.safe_sets.safe_set import SafeSet
from harness.utils.seeding import log_uniform

_SAMPLES = 100_000
_BISECTIONS = 24
_DEPTHS = 1e-3, 0.3  # of the way from the boundary back to a sampled state of the set


def states_near_boundary(safe_set: SafeSet, rng: np.random.Generator, count: int) -> np.ndarray:
    """Up to `count` states of the set, at log-uniform distances from its boundary.

    They are found by bisection between states inside and outside, which takes no runs. The edge of
    the box counts as a boundary only where leaving the box is a failure.
    """
    from scipy.spatial import KDTree  # slow to import

    domain = safe_set.domain
    pad = 0.01 * domain.width * (domain.outside == "unsafe")
    pad[domain.periodic] = 0
    states = rng.uniform(domain.low - pad, domain.high + pad, (_SAMPLES, domain.dimensions))
    excluded = states[~safe_set.contains(states)]
    try:
        members = safe_set.sample(rng, 2000)
    except TooSmallToSample:
        return states[:0]
    if not len(excluded):
        return states[:0]

    outer = excluded[rng.integers(len(excluded), size=count)]
    anchor = members[KDTree(members / domain.scale).query(outer / domain.scale)[1]]
    inner = anchor.copy()
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        inside = safe_set.contains(middle)
        inner[inside], outer[~inside] = middle[inside], middle[~inside]
    depths = log_uniform(rng, _DEPTHS, count)
    backed_off = inner + depths * (anchor - inner)
    return backed_off[safe_set.contains(backed_off)]
