"""The two simulation loops: one for a single run, and one for a batch of runs side by side."""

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
    """A tester that plays back given actions, of shape (runs, steps, ...)."""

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
    """Step an episode that was just reset, until it fails, ends or reaches the horizon.

    Returns the state after each action (steps, d), the actions (steps, m), and the final status.
    """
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
    """Step a batch until all of its runs have finished, and record them in `buffer`.

    `runs` are their numbers within the task, and they take the buffer's columns from `first` on. A
    run that finishes is dropped from the batch, so it costs no more time.
    """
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
        # Keep the unfinished runs in adjacent columns. Moving the last of them into the gaps takes
        # fewer copies than shifting them all along.
        gaps = finished[finished < remaining]
        fillers = remaining + np.flatnonzero(statuses[remaining:] == GOING)
        buffer.swap(first + gaps, first + fillers, step + 1)
        kept = np.arange(remaining)
        kept[gaps] = fillers
        batch.keep(kept)
        going, observations = going[kept], rows(observations, kept)
    buffer.returns[runs] = batch.returns()
