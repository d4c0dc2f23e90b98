"""The two simulation loops: a run at a time, and a batch side by side."""

import numpy as np

from harness.execution.rollout_buffer import RolloutBuffer
from harness.simulation.actions import ActionChecker
from harness.simulation.batch import Batch
from harness.simulation.environments.episode import Episode
from harness.simulation.failure.status import GOING
from harness.simulation.observations import Observation, rows
from harness.simulation.testers.adapters import begin_alone
from harness.simulation.testers.protocol import Tester
from harness.utils.seeding import tester_generator


class Script:
    """A tester that plays given actions (n, steps, ...)."""

    def __init__(self, actions: np.ndarray) -> None:
        self.actions = actions

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self._step = -1

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        self._step += 1
        return self.actions[runs, self._step]


def run_one(
    episode: Episode,
    tester: Tester,
    checker: ActionChecker,
    observation: Observation,
    seed: int,
    horizon: int,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Finish a run just reset: states (steps, d) after each action (steps, m), and its ending."""
    choose, status = begin_alone(tester, checker, observation, np.array([seed])), GOING
    for _ in range(horizon):
        observation, status = episode.step(choose(observation))
        if status != GOING:
            break
    states, actions = np.array(episode.run.states[1:]), np.array(episode.actions)
    return states, actions.reshape(len(actions), -1), status


def run_together(
    batch: Batch,
    tester: Tester,
    checker: ActionChecker,
    starts: np.ndarray,
    seeds: np.ndarray,
    horizon: int,
    buffer: RolloutBuffer,
    first: int,
    runs: np.ndarray,
) -> None:
    """Record `runs` in `buffer`, from column `first` on. Finished runs cost nothing further."""
    going = np.arange(len(starts))
    buffer.runs[first + going] = runs
    buffer.steps[runs], buffer.statuses[runs] = horizon, GOING
    observations = batch.reset(starts, seeds)
    tester.reset(observations, tester_generator(seeds))
    for step in range(horizon):
        actions = checker.batch(tester.act(observations, going.copy()), len(going))
        columns = slice(first, first + len(going))
        buffer.actions[step, :, columns] = actions.reshape(len(going), -1).T
        observations, states, statuses = batch.step(actions)
        buffer.states[step, :, columns] = states.T
        if not statuses.any():
            continue

        finished = np.flatnonzero(statuses)
        buffer.steps[runs[going[finished]]] = step + 1
        buffer.statuses[runs[going[finished]]] = statuses[finished]
        if not (remaining := len(going) - len(finished)):
            break
        # Fill the gaps from the far end, which moves fewer columns than closing them up.
        gaps = finished[finished < remaining]
        fillers = remaining + np.flatnonzero(statuses[remaining:] == GOING)
        buffer.swap(first + gaps, first + fillers, step + 1)
        kept = np.arange(remaining)
        kept[gaps] = fillers
        batch.keep(kept)
        going, observations = going[kept], rows(observations, kept)
    buffer.returns[runs] = batch.returns()
