"""Runs that begin and end at different times, with one in each row of a vector environment.

A job's batch starts all of its runs together, but RL training restarts each run as soon as it ends.
The three classes here do that for different simulators, and `staggered_runs` chooses one.
"""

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
    """For a system with a native batch, which cannot restart a single run.

    Runs that begin in the same step form a cohort, and each cohort gets a new batch.
    """

    def __init__(self, system: System, make_batch: Callable[[], Batch], count: int) -> None:
        self._system, self._make_batch = system, make_batch
        self._cohorts: list[tuple[Batch, np.ndarray]] = []
        self.states = np.zeros((count, system.domain.dimensions))
        self._seen = create_empty_array(system.observation_space, count)

    def that_can_begin(self, seeds: np.ndarray) -> np.ndarray | slice:
        """Which of the runs with these seeds can begin together. Here, all of them can."""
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
    """For a user's vector environment, whose copies reset together: one cohort at a time."""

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
    """For any system: one environment for each row.

    A subject with hidden state is copied, so that each row has its own.
    """

    def __init__(self, system: System, count: int, has_hidden_state: bool) -> None:
        systems = [
            _copied(system) if has_hidden_state and count > 1 else system for _ in range(count)
        ]
        self._system, self._subjects = system, [each.subject for each in systems]
        self._episodes = [Episode(each, each.make_env()) for each in systems]
        self._hidden_states = [
            HiddenState({"subject": each}) for each in self._subjects if has_hidden_state
        ]
        self.seen: list[Any] = [None] * count
        self.states = np.zeros((count, system.domain.dimensions))

    def that_can_begin(self, seeds: np.ndarray) -> slice:
        return slice(None)

    def begin(self, rows: np.ndarray, starts: np.ndarray, seeds: np.ndarray) -> None:
        for row, start, seed in zip(rows.tolist(), starts, seeds.tolist(), strict=True):
            if self._hidden_states:
                self._hidden_states[row].restore(_what_to_restore(self._system))
                self._hidden_states[row].reseed(seed)
                if reset := own_reset(self._subjects[row]):
                    reset()
            with ExitStack() as held:
                if self._system.domain.starts_are_seeds:  # reset() may use the global generators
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
        while self._hidden_states:
            self._hidden_states.pop().restore_original(_what_to_restore(self._system))


def staggered_runs(system: System, count: int, in_waves: bool) -> Cohorts | Environments:
    if in_waves and system.native_batch:
        return Wave(system, system.native_batch, count)
    has_hidden_state = _subject_has_hidden_state(system)
    if system.native_batch and not system.slots and count > 1 and not has_hidden_state:
        return Cohorts(system, system.native_batch, count)
    return Environments(system, count, has_hidden_state)


def in_space(space: Any, observations: Any) -> Any:
    """Cast observations to the dtype of their space, which `set_state` often omits to do."""
    if isinstance(space, spaces.Dict):
        return {key: in_space(part, observations[key]) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        parts = observations if isinstance(observations, tuple) else observations.swapaxes(0, 1)
        return tuple(itertools.starmap(in_space, zip(space, parts, strict=True)))
    return np.asarray(observations, dtype=space.dtype)


def can_train_in_waves(system: System) -> bool:
    return bool(system.slots and system.native_batch) and not _subject_has_hidden_state(system)


def _subject_has_hidden_state(system: System) -> bool:
    """Whether the subject has a `reset()`, or changes its own state in a short trial run."""
    if system.subject is None:
        return False
    hidden_state = HiddenState({"subject": system.subject})
    with closing(Environments(system, 1, has_hidden_state=False)) as trial:
        row, rng = np.array([0]), np.random.default_rng(0)
        start = system.domain.sample(rng, 1)
        trial.begin(row, start, system.domain.seeds_for(start, rng))
        for _ in range(min(system.horizon, _TRIAL_STEPS)):
            if trial.step(np.array([system.actions.idle()]), row == 0).any():
                break
    changed = hidden_state.changed(max(_what_to_restore(system), Restore.COUNTERS))
    hidden_state.restore_original(_what_to_restore(system))
    return bool(changed or own_reset(system.subject))


def _what_to_restore(system: System) -> Restore:
    """With a warm-up, restore as much as when the start was drawn, so that it repeats."""
    return Restore.LOGS if system.warm_up else Restore.CAPTURED


def _copied(system: System) -> System:
    try:
        return cloudpickle.loads(cloudpickle.dumps(system))
    except Exception as error:
        raise InputError(
            f"the subject has hidden state and cannot be copied ({summarise(error)}), so it can "
            "serve only one environment. Use a single environment, or make the subject picklable"
        ) from None
