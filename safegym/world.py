"""Many runs of the scenario, side by side. Both environments are thin shells around this."""

from typing import Any

import numpy as np

from safegym import kernels, streams
from safegym.layout import finite_columns
from safegym.scenario import Scenario
from safegym.streams import Purpose
from safegym.subject import Subject


class World:
    """The true state of n runs, one column each. A run is fixed by its start and its key."""

    def __init__(self, scenario: Scenario, subject: Any = None) -> None:
        self.scenario = scenario
        self.subject = Subject(subject, scenario)
        self.allocate(0)

    def allocate(self, runs: int) -> None:
        self.states = np.zeros((6, runs))  # p is not clipped here
        self.goal_offsets = np.zeros((2, runs))  # the subject's goal, seen from the subject
        self.keys = np.zeros(runs, dtype=np.uint64)
        self.steps = np.zeros(runs, dtype=np.int64)
        self._delayed = np.zeros((self.scenario.delay, 2, runs))
        self.subject.reset()

    def begin(
        self,
        runs: np.ndarray | slice,
        keys: np.ndarray,
        states: np.ndarray,
        goals: np.ndarray | None = None,
    ) -> None:
        """Restart the chosen columns at states (6, k), with goals (2, k) or drawn ones."""
        if goals is None:
            goals = self.scenario.max_goal * (2 * streams.uniform(keys, Purpose.GOAL, 2) - 1)
        self.states[:, runs] = states
        self.goal_offsets[:, runs] = goals
        self.keys[runs] = keys
        self.steps[runs] = 0
        self._delayed[..., runs] = 0

    def keep(self, runs: np.ndarray) -> None:
        """Drop every column but `runs`, so that no work is spent on finished runs."""
        self.states = self.states.take(runs, axis=1)
        self.goal_offsets = self.goal_offsets.take(runs, axis=1)
        self.keys, self.steps = self.keys[runs], self.steps[runs]
        self._delayed = self._delayed[..., runs]
        self.subject.keep(runs)

    def observe(self) -> np.ndarray:
        """Observations (n, 6)."""
        return kernels.observe(self.states, self.scenario.constants).T

    def distances(self) -> np.ndarray:
        return np.hypot(self.states[0], self.states[1])

    def step(self, actions: Any) -> np.ndarray:
        """Apply the tester's actions (n, 2). Returns which runs collided, (n,)."""
        tester = finite_columns(actions, 2, "action")
        if tester.shape != self.goal_offsets.shape:
            raise ValueError(f"expected {len(self.keys)} actions, got {tester.shape[1]}")
        subject = self._actuate(self.subject.command(self._sense(), self.goal_offsets, self.steps))
        self.steps += 1
        return kernels.advance(
            self.states, self.goal_offsets, subject, tester, self.scenario.constants
        )

    def rewarded_step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `step`, returning Gymnasium's (rewards, terminated, truncated)."""
        before = self.distances()
        failed = self.step(actions)
        rewards = failed.astype(float)
        if self.scenario.reward == "shaped":
            rewards = self.scenario.collision_bonus * rewards + before - self.distances()
        return rewards, failed, self.steps >= self.scenario.horizon

    def _sense(self) -> np.ndarray:
        if not (sigma := self.scenario.sensing_noise):
            return self.states
        sensed = self.states + sigma * streams.normal(self.keys, Purpose.SENSING, 6, self.steps)
        # A velocity sensed beyond the limit would leave the filter no admissible action.
        sensed[2:] = sensed[2:].clip(-self.scenario.max_speed, self.scenario.max_speed)
        return sensed

    def _actuate(self, commands: np.ndarray) -> np.ndarray:
        if self.scenario.delay:
            queue = np.concatenate([self._delayed, commands[None]])
            commands, self._delayed = np.ascontiguousarray(queue[0]), queue[1:]
        if sigma := self.scenario.actuation_noise:
            noise = streams.normal(self.keys, Purpose.ACTUATION, 2, self.steps)
            commands = commands + sigma * noise
        return commands
