"""A function that moves many states at once, as a system and as its own truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

import harness

Move = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


@dataclass(frozen=True, eq=False)
class Model:
    """`move(states, actions, rng)` gives the next states. `margin(states)` is at most 0 in C."""

    low: np.ndarray
    high: np.ndarray
    horizon: int
    move: Move
    margin: Callable[[np.ndarray], np.ndarray]
    periodic: Sequence[int] = ()
    action_space: Any = field(default_factory=lambda: gymnasium.spaces.Box(-1, 1, (1,)))
    is_free: bool = False  # whether runs may leave the box, and are otherwise held to it

    def system(self) -> harness.GymSystem:
        return harness.GymSystem.from_dynamics(
            self.step,
            low=self.low,
            high=self.high,
            horizon=self.horizon,
            margin=self.margin,
            disturbance=self.action_space,
            periodic=self.periodic,
            outside="free" if self.is_free else "clip",
        )

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        found = np.empty((0, len(self.low)))
        while len(found) < count:
            drawn = rng.uniform(self.low, self.high, (count, len(self.low)))
            found = np.concatenate([found, drawn[self.margin(drawn) > 0]])
        return found[:count]

    def step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        states = self.move(states, actions, rng)
        for dim in self.periodic:
            period = self.high[dim] - self.low[dim]
            states[:, dim] = self.low[dim] + (states[:, dim] - self.low[dim]) % period
        return states if self.is_free else states.clip(self.low, self.high)

    def least_margins(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With no tester, simulated apart from the harness."""
        least, idle = (
            np.full(len(states), np.inf),
            np.zeros((len(states), *self.action_space.shape)),
        )
        for _ in range(self.horizon):
            states = self.step(states, idle, rng)
            least = np.minimum(least, self.margin(states))
        return least
