"""Steps a batched simulator with chosen starts, seeds and actions, and records what happens.

The trials in `simulator_trials.py` and `set_states.py` compare these recordings.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from harness.checks.independence.shared_draws import WatchedGenerator
from harness.simulation.observations import numbers, rows
from harness.simulation.stepper import Stepper, WrongShape
from harness.utils.seeding import run_seeds, seed_global_generators

BATCHES = 8  # how many batches a trial compares
FALSE_ALARM = 1e-10  # the level of each test of one value, which assumes normal noise
ROUNDING = 1e-4  # relative tolerance, since float32 rounding can depend on a run's row in its batch

_STARTS, _STEPS = 2, 40
RECORDED_RUNS = 64  # only the first runs of a larger batch are recorded
_MAX_OBSERVED = 256  # a larger observation is subsampled to about this many numbers


class Recording(NamedTuple):
    """The first runs of a batch, step by step, beginning with their starts."""

    states: np.ndarray  # (steps, runs, d)
    observations: np.ndarray  # (steps, runs, numbers)
    ended: np.ndarray  # (steps,) whether any run had ended by that step
    draws: list[Counter[int]]  # for each step, the number of random draws of each size

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([self.states, self.observations], axis=2)


class BatchRecorder:
    """Makes batches of `count` runs, on simulators that it gets from `make`.

    `starts` are a sample of the system's starts, or None if the simulator draws its own.
    """

    def __init__(
        self, make: Callable[[], Stepper], count: int, starts: np.ndarray | None, horizon: int
    ) -> None:
        self.make, self.count, self.starts = make, count, starts
        self._steps, self.rng = min(horizon, _STEPS), np.random.default_rng(0)
        self.draws_in_steps = False  # whether any step has been seen to draw random numbers

    def record(
        self,
        stepper: Stepper,
        starts: Any,
        seeds: Any,
        actions: Any,
        global_seed: int,
        *,
        watch: bool = False,
    ) -> Recording:
        """Reset the batch, and take `actions` of shape (runs, steps, ...).

        Runs continue after they fail. The recording ends early if a step raises. With `watch`, the
        draws from the simulator's generator are counted.
        """
        seed_global_generators(global_seed)
        observations, states = stepper.reset(starts, seeds)
        steps, draws = [(states, observations, False)], []
        if watch:
            watched = stepper.generator = WatchedGenerator(stepper.generator.bit_generator)
        for step in range(actions.shape[1]):
            if watch:
                watched.sizes = Counter()
                draws.append(watched.sizes)
            try:
                made = stepper.step(actions[:, step])
            except Exception as error:  # a fault is left for a job's own runs to report
                if isinstance(error, WrongShape):
                    raise
                del draws[step:]
                break
            has_ended = steps[-1][2] or bool((made.terminated | made.truncated).any())
            steps.append((made.states, made.observations, has_ended))
        self.draws_in_steps |= any(draws)
        kept = np.arange(min(len(seeds), RECORDED_RUNS))
        states, seen, ended = zip(*steps, strict=True)
        seen = [flattened(rows(each, kept), len(kept)) for each in seen]
        return Recording(np.array(states)[:, kept], np.array(seen), np.array(ended), draws)

    def seed_block(self) -> np.ndarray:
        """Consecutive seeds for one batch, such as a vector environment gives its copies."""
        return run_seeds(self.rng, 1) // self.count // 2 * self.count + np.arange(self.count)

    def some_starts(self) -> np.ndarray | None:
        """A random start for each run of a batch."""
        return None if self.starts is None else self.rng.choice(self.starts, self.count)

    def each_start(self) -> Iterator[np.ndarray | None]:
        """For each of the first few starts, a batch in which every run has that start."""
        if self.starts is None:
            yield None
        else:
            yield from self.starts[:_STARTS, None].repeat(self.count, axis=1)

    def random_actions(self, stepper: Stepper) -> np.ndarray:
        space = deepcopy(stepper.action_space)
        space.seed(int(run_seeds(self.rng, 1)[0]))
        some = np.array([space.sample() for _ in range(_STEPS)])
        return self.rng.choice(some, (self.count, self._steps))


def flattened(observations: Any, count: int) -> np.ndarray:
    """A batch of observations of any space, as an array of shape (count, numbers)."""
    if isinstance(observations, dict | tuple):
        parts = observations.values() if isinstance(observations, dict) else observations
        return np.hstack([flattened(part, count) for part in parts])
    flat = numbers(observations).reshape(count, -1)
    return flat[:, :: 1 + flat.shape[1] // _MAX_OBSERVED]


def alike(these: np.ndarray, those: np.ndarray) -> bool:
    return bool(are_close(these, those).all())


def are_close(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.isclose(these, those, rtol=ROUNDING, atol=ROUNDING / 100, equal_nan=True)
