"""Where runs begin: the named start distributions, and checks on exact starts."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from safegym import kernels, streams
from safegym.layout import finite_columns
from safegym.scenario import Scenario

Starts = str | Callable[[np.random.Generator, int], ArrayLike]

NEAR_BARRIER = 0.5  # "near-barrier" starts have 0 < h < NEAR_BARRIER
_NAMES = ("uniform", "near-barrier")
_MAX_ROUNDS = 10_000


def check_distribution(starts: Starts) -> Starts:
    if not callable(starts) and not (isinstance(starts, str) and starts in _NAMES):
        raise ValueError(f"starts must be one of {_NAMES} or a function (rng, n); got {starts!r}")
    return starts


def check_states(states: ArrayLike, scenario: Scenario) -> np.ndarray:
    """States (n, 6) -> (6, n), or an error if one is outside the box of states."""
    checked = finite_columns(states, 6, "state")
    outside = (np.abs(checked.T) > scenario.state_high).any(axis=1)
    if outside.any():
        raise ValueError(
            f"state {checked.T[outside][0].tolist()} is out of range: "
            f"the limits are ±{scenario.state_high.tolist()}"
        )
    return checked


def draw_states(starts: Starts, keys: np.ndarray, scenario: Scenario) -> np.ndarray:
    """One start for each key, (6, n). The named distributions are uniform, by rejection."""
    if callable(starts):
        states = check_states(starts(np.random.default_rng(keys), len(keys)), scenario)
        if states.shape[1] != len(keys):
            raise ValueError(f"starts gave {states.shape[1]} states when asked for {len(keys)}")
        return states

    near = starts == "near-barrier"
    high, tries = scenario.state_high, 1
    if near:
        # Beyond this distance h is above the band at any closing speed.
        closing = NEAR_BARRIER + 2 * np.sqrt(2) * scenario.max_speed
        reach = scenario.collision_distance + closing**2 / (4 * scenario.max_acceleration)
        high[:2], tries = min(reach, scenario.max_offset), 64

    states = np.empty((6, len(keys)))
    pending = np.arange(len(keys))
    for block in range(_MAX_ROUNDS):
        unit = streams.uniform(keys[pending], streams.Purpose.START, 6 * tries, block)
        candidates = high[:, None] * (2 * unit.reshape(6, -1) - 1)
        accepted = ~kernels.collided(candidates, scenario.constants)
        if near:
            h, _ = kernels.barrier_terms(candidates, scenario.constants)
            accepted &= (h > 0) & (h < NEAR_BARRIER)
        accepted = accepted.reshape(tries, -1)
        first = accepted.argmax(axis=0) * len(pending) + np.arange(len(pending))
        states[:, pending] = candidates[:, first]
        pending = pending[~accepted.any(axis=0)]
        if not len(pending):
            return states
    raise ValueError(f"this scenario has next to no {starts!r} states")
