"""Draws starts from the environment's own `reset()`, for `starts="reset"`.

Such a state cannot be set later, so each start is kept with the seed that produced it. A run
returns to the start by resetting with that seed.
"""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import gymnasium
import numpy as np

from harness.simulation.batches.vector import VectorStepper
from harness.simulation.environments.starter import Starter
from harness.simulation.state_access import StateAccess
from harness.utils.errors import InputError, summarise
from harness.utils.seeding import global_generators_restored, run_seeds, seed_global_generators


def draw_resets(
    make_env: Callable[[], gymnasium.Env], access: StateAccess, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Reset with `count` new seeds. Returns the starts (count, d) and the seeds (count,)."""
    seeds, values = run_seeds(rng, count), access.parameters.sample(rng, count)
    states: Any = []
    with global_generators_restored(), closing(make_env()) as env:
        read, starter, no_state = access.reader(env), Starter(access, env), np.empty(0)
        try:
            if isinstance(stepper := getattr(env, "stepper", None), VectorStepper):
                states, seeds = stepper.draw_resets(rng, count)
            else:
                for seed, parameters in zip(seeds.tolist(), values, strict=True):
                    seed_global_generators(seed)
                    states.append(read(starter.begin(no_state, parameters, seed)))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"a reset could not be read: {summarise(error)}") from error
    if np.ndim(states) != 2 or not np.isfinite(states).all():
        raise InputError("the state after a reset must be a row of finite numbers")
    return np.hstack([states, values]), seeds
