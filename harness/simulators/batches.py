"""Several runs stepped side by side: natively if the environment can, otherwise on copies."""

from typing import Any, Protocol

import numpy as np

from harness.base.errors import InputError
from harness.base.provenance import is_ours
from harness.simulators.episode import Episode
from harness.systems.observations import stack
from harness.systems.system import System


class Batch(Protocol):
    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Any:
        """Begin n runs, and return their observations."""

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        """Observations, states (n, d), and each run's status."""

    def keep(self, runs: np.ndarray) -> None:
        """Go on with these runs only, in this order."""


class NativeBatch:
    """An environment's own batch. Its observations are its states, and stay within the box."""

    def __init__(self, system: System) -> None:
        assert system.native_batch is not None
        self._native = system.native_batch()
        self._is_trusted = is_ours(type(self._native))  # to stay finite, and not to reuse states

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Any:
        states = self._native.reset(starts.copy(), seeds.copy())
        if not np.allclose(states, starts):
            raise InputError("the environment's batch did not start from the states it was given")
        return np.array(states, order="K")

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        states, failed = self._native.step(actions)
        if self._is_trusted:
            return states, states, failed
        if not np.isfinite(states).all():
            raise FloatingPointError("a state became NaN or infinite")
        return np.array(states, order="K"), states, failed

    def keep(self, runs: np.ndarray) -> None:
        self._native.keep(runs)


class Copies:
    """One environment for each run."""

    def __init__(self, episodes: list[Episode]) -> None:
        self._episodes = self._going = episodes

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Any:
        self._going = self._episodes[: len(starts)]
        runs = list(zip(self._going, starts, seeds.tolist(), strict=True))
        observations = [episode.reset(start, seed) for episode, start, seed in runs]
        for episode, start, _ in runs:  # again, in case the copies share one simulator
            episode.read_back(start)
        return stack(observations)

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        steps = [episode.step(action) for episode, action in zip(self._going, actions, strict=True)]
        observations, statuses = zip(*steps, strict=True)
        states = np.array([episode.state for episode in self._going])
        return stack(list(observations)), states, np.array(statuses)

    def keep(self, runs: np.ndarray) -> None:
        self._going = [self._going[run] for run in runs]
