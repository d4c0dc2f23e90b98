"""Starts for finding failures when there is no classifier yet, or where it was wrong."""

import numpy as np

from harness.domain.domain import Domain
from harness.utils.seeding import log_uniform

_RADII = 0.005, 0.3  # of each dimension's range
_PROBES_FOR_C = 20_000


def near(domain: Domain, centres: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` admissible states around `centres`, at radii spread over several scales."""
    if not len(centres) or domain.starts_are_seeds:
        return centres[:0]
    tries = 8 * count
    radii = log_uniform(rng, _RADII, tries) * domain.width
    picks = centres[rng.integers(len(centres), size=tries)]
    states = domain.wrap(picks + radii * rng.standard_normal(picks.shape))
    return states[domain.admits(states)][:count]


def states_in_failure_set(domain: Domain, rng: np.random.Generator) -> np.ndarray:
    """Some states of the failure set. They cost no runs, and failures often begin beside them."""
    states = domain.sample_box(rng, _PROBES_FOR_C)
    return states[domain.in_failure(states)]
