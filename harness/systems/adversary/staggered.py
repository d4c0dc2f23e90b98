"""Rows of runs that begin and end at different times, as a vector environment needs."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import create_empty_array

from harness.simulation.batch import Batch
from harness.simulation.environments.episode import Episode
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import Observation, copied, put_rows, stack
from harness.simulation.system import System
from harness.simulation.testers.adapters import own_reset
from harness.utils.errors import InputError, summarise
from harness.utils.seeding import global_generators_restored, seed_global_generators

_TRIAL_STEPS = 20


class Cohorts:
    """The system's own batch cannot restart one run, so runs that begin together share one."""

    def __init__(self, system: System, make_batch: Callable[[], Batch], count: int) -> None:
        self._system, self._make_batch = system, make_batch
        self._cohorts: list[tuple[Batch, np.ndarray]] = []
        self.states = np.zeros((count, system.domain.dimensions))
        self._seen = create_empty_array(system.observation_space, count)

    def that_can_begin(self, seeds: np.ndarray) -> np.ndarray | slice:
        return slice(None)

    def begin(self, rows: np.ndarray, starts: np.ndarray, seeds: np.ndarray) -> None:
        if len(rows) == len(self.states):
            self._cohorts.clear()
        batch = self._make_batch()
        put_rows(self._seen, rows, batch.reset(starts, seeds))
        self.states[rows] = starts
        self._cohorts.append((batch, rows))

    def step(self, actions: np.ndarray, going: np.ndarray) -> np.ndarray:
        statuses = np.zeros(len(going), dtype=int)
        for batch, rows in self._cohorts:
            observations, self.states[rows], statuses[rows] = batch.step(actions[rows])
            put_rows(self._seen, rows, observations)
        return statuses

    def end(self, finished: np.ndarray) -> None:
        cohorts, self._cohorts = self._cohorts, []
        for batch, rows in cohorts:
            kept = np.flatnonzero(~finished[rows])
            if 0 < len(kept) < len(rows):
                batch.keep(kept)
            if len(kept):
                self._cohorts.append((batch, rows[kept]))

    def observations(self) -> Observation:
        return copied(self._seen)

    def close(self) -> None:
        self._cohorts.clear()


class Wave(Cohorts):
    """One cohort at a time, on one vector environment."""

    def __init__(self, system: System, make_batch: Callable[..., Batch], count: int) -> None:
        self._env = system.make_env()
        super().__init__(system, partial(make_batch, self._env), count)

    def that_can_begin(self, seeds: np.ndarray) -> np.ndarray:
        assert self._system.slots is not None
        return max(self._system.slots.groups(seeds), key=len)

    def begin(self, rows: np.ndarray, starts: np.ndarray, seeds: np.ndarray) -> None:
        self._cohorts.clear()
        with global_generators_restored():
            super().begin(rows, starts, seeds)

    def close(self) -> None:
        self._env.close()


class Environments:
    """An environment for each row. A subject with memory is copied, so that each has its own."""

    def __init__(self, system: System, count: int, remembers: bool) -> None:
        systems = [_copied(system) if remembers and count > 1 else system for _ in range(count)]
        self._system, self._subjects = system, [each.subject for each in systems]
        self._episodes = [Episode(each, each.make_env()) for each in systems]
        self._memories = [HiddenState({"subject": each}) for each in self._subjects if remembers]
        self.seen: list[Any] = [None] * count
        self.states = np.zeros((count, system.domain.dimensions))

    def that_can_begin(self, seeds: np.ndarray) -> slice:
        return slice(None)

    def begin(self, rows: np.ndarray, starts: np.ndarray, seeds: np.ndarray) -> None:
        for row, start, seed in zip(rows.tolist(), starts, seeds.tolist(), strict=True):
            if self._memories:
                self._memories[row].restore(_level(self._system))
                self._memories[row].reseed(seed)
                if reset := own_reset(self._subjects[row]):
                    reset()
            with ExitStack() as held:
                if self._system.domain.starts_are_seeds:  # which may draw from global generators
                    held.enter_context(global_generators_restored())
                    seed_global_generators(seed)
                self.seen[row], self.states[row] = self._episodes[row].reset(start, seed), start

    def step(self, actions: np.ndarray, going: np.ndarray) -> np.ndarray:
        statuses = np.zeros(len(going), dtype=int)
        for row in np.flatnonzero(going).tolist():
            episode = self._episodes[row]
            self.seen[row], statuses[row] = episode.step(actions[row])
            self.states[row] = episode.state
        return statuses

    def end(self, finished: np.ndarray) -> None:
        pass

    def observations(self) -> Observation:
        return in_space(self._system.observation_space, stack(self.seen))

    def close(self) -> None:
        while self._episodes:
            self._episodes.pop().env.close()
        while self._memories:
            self._memories.pop().restore_original(_level(self._system))


def staggered_runs(system: System, count: int, in_waves: bool) -> Cohorts | Environments:
    if in_waves and system.native_batch:
        return Wave(system, system.native_batch, count)
    remembers = _subject_remembers(system)
    if system.native_batch and not system.slots and count > 1 and not remembers:
        return Cohorts(system, system.native_batch, count)
    return Environments(system, count, remembers)


def in_space(space: Any, observations: Any) -> Any:
    """With the declared dtype, which `set_state` often forgets."""
    if isinstance(space, spaces.Dict):
        return {key: in_space(part, observations[key]) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        parts = observations if isinstance(observations, tuple) else observations.swapaxes(0, 1)
        return tuple(itertools.starmap(in_space, zip(space, parts, strict=True)))
    return np.asarray(observations, dtype=space.dtype)


def can_train_in_waves(system: System) -> bool:
    return bool(system.slots and system.native_batch) and not _subject_remembers(system)


def _subject_remembers(system: System) -> bool:
    if system.subject is None:
        return False
    memory = HiddenState({"subject": system.subject})
    with closing(Environments(system, 1, remembers=False)) as trial:
        row, rng = np.array([0]), np.random.default_rng(0)
        start = system.domain.sample(rng, 1)
        trial.begin(row, start, system.domain.seeds_for(start, rng))
        for _ in range(min(system.horizon, _TRIAL_STEPS)):
            if trial.step(np.array([system.actions.idle()]), row == 0).any():
                break
    changed = memory.changed(max(_level(system), Restore.COUNTERS))
    memory.restore_original(_level(system))
    return bool(changed or own_reset(system.subject))


def _level(system: System) -> Restore:
    """A warm-up must be made again just as its start was drawn."""
    return Restore.LOGS if system.warm_up else Restore.CAPTURED


def _copied(system: System) -> System:
    try:
        return cloudpickle.loads(cloudpickle.dumps(system))
    except Exception as error:
        raise InputError(
            f"the subject has memory and cannot be copied ({summarise(error)}), so it can serve "
            "only one environment"
        ) from None
