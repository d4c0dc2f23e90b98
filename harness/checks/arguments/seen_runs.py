"""Trial runs that are compared by all that can be seen of them, to show that something acts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from harness.simulation.environments.episode import Episode
from harness.simulation.failure.status import GOING
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import numbers
from harness.simulation.system import System
from harness.utils.seeding import seed_global_generators

_MOST_TRIALS, _MOST_TRIAL_STEPS = 256, 20_000


def trial_starts_until_sure(system: System, first: int) -> Iterator[np.ndarray]:
    """`first` starts, and more while runs are cheap: a subject may act in only a few of them."""
    rng, steps = np.random.default_rng(0), system.horizon + (system.warm_up or (0, 0))[1]
    for _ in range(max(1, min(_MOST_TRIALS, _MOST_TRIAL_STEPS // steps) // first)):
        yield from system.domain.sample(rng, first)


def begin_afresh(memory: HiddenState, seed: int) -> None:
    memory.restore(Restore.LOGS)
    memory.reseed(seed)
    seed_global_generators(seed)


def seen_in_a_run(
    system: System, episode: Episode, start: np.ndarray, seed: int, choose: Callable[[], Any]
) -> np.ndarray:
    """Its observations, its states without their parameters, and how it ended."""
    seen, status = [numbers(episode.reset(start, seed, reads_back=False))], GOING
    while status == GOING and len(episode.actions) < system.horizon:
        observation, status = episode.step(choose())
        seen += [numbers(observation), episode.state[: system.domain.state_size]]
    return np.concatenate([*seen, [status]])
