"""Where training runs begin."""

from pathlib import Path
from typing import Any

import numpy as np

import harness
from agents.scripted import scenario_of
from harness.safe_sets.boundary import states_near_boundary
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.safe_set import SafeSet, Sampler, choose
from safegym.starts import draw_states

_BOUNDARY_STATES = 20_000


def training_starts(starts: Any, system: harness.GymSystem, own_reward: bool = True) -> Sampler:
    """A distribution that the environment names, or states near the boundary of a stored set."""
    if starts == "uniform" and not own_reward:
        return system.domain.sample
    if starts in ("uniform", "near-barrier"):
        scenario = scenario_of(system, f"starts={starts!r}")

        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            return draw_states(starts, rng.integers(2**63, size=count, dtype=np.uint64), scenario).T

        return draw

    if not isinstance(starts, SafeSet):
        if not isinstance(starts, str | Path) or not Path(starts).exists():
            raise harness.InputError(
                f"starts must be 'uniform', 'near-barrier' or a result's folder, not {starts!r}"
            )
        starts = harness.load(starts).safe_set
    if system.domain.starts_are_seeds:
        raise harness.InputError("with starts='reset', training cannot choose where runs begin")
    safe_set = as_safe_set(starts, system.domain)
    pool = states_near_boundary(safe_set, np.random.default_rng(0), _BOUNDARY_STATES)
    if not len(pool):
        raise harness.InputError("the set for starts is not certified, or has no boundary")

    def near_boundary(rng: np.random.Generator, count: int) -> np.ndarray:
        # Jittered, so that the closing evaluation does not repeat the training starts.
        exact = choose(pool, rng, count)
        moved = exact + 0.002 * system.domain.width * rng.standard_normal(exact.shape)
        return np.where(system.domain.admits(moved)[:, None], moved, exact)

    return near_boundary
