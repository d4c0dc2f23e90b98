"""A batch made of several copies of an ordinary Gymnasium environment.

The environments are still stepped one by one, but the tester is called once for all of them.
"""

import numpy as np

from harness.simulation.environments.episode import Episode
from harness.simulation.observations import Observation, stack


class Copies:
    """A `Batch` with one environment for each run."""

    def __init__(self, episodes: list[Episode]) -> None:
        self._episodes = self._going = episodes

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Observation:
        self._begun = self._going = self._episodes[: len(starts)]
        runs = list(zip(self._going, starts, seeds.tolist(), strict=True))
        observations = [episode.reset(start, seed) for episode, start, seed in runs]
        for episode, start, _ in runs:  # check again, in case the copies share one simulator
            episode.read_back(start)
        return stack(observations)

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray]:
        steps = [episode.step(action) for episode, action in zip(self._going, actions, strict=True)]
        observations, statuses = zip(*steps, strict=True)
        states = np.array([episode.state for episode in self._going])
        return stack(list(observations)), states, np.array(statuses)

    def keep(self, runs: np.ndarray) -> None:
        self._going = [self._going[run] for run in runs]

    def returns(self) -> np.ndarray:
        return np.array([episode.total_reward for episode in self._begun])
