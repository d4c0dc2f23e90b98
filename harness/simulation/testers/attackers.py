"""Built-in testers that need only a system's action bounds: "random" and "bang-bang"."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness.simulation.actions import nearest_zero
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.seeding import log_uniform


@dataclass(frozen=True, eq=False)
class ActionRange:
    """The bounds of the tester's actions, flattened to m numbers, and ways to draw from them."""

    low: np.ndarray
    high: np.ndarray
    shape: tuple[int, ...]
    is_continuous: bool
    horizon: int

    @classmethod
    def of(cls, system: System, purpose: str) -> Self:
        if obstacle := why_unattackable(system):
            raise InputError(f"{purpose} needs actions to choose, but {obstacle}")
        actions = system.actions
        low, high = (np.ravel(bound).astype(float) for bound in (actions.low, actions.high))
        return cls(low, high, actions.shape, actions.is_continuous, system.horizon)

    @property
    def idle(self) -> np.ndarray:
        return nearest_zero(self.low, self.high)

    def uniform(self, rng: np.random.Generator, *count: int) -> np.ndarray:
        return self.from_unit(rng.random((*count, len(self.low))))

    def extreme(self, rng: np.random.Generator, *count: int) -> np.ndarray:
        """Random corners of the action box. Discrete actions have no order, so any may be drawn."""
        if not self.is_continuous:
            return self.uniform(rng, *count)
        return np.where(rng.random((*count, len(self.low))) < 0.5, self.low, self.high)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map numbers in [0, 1] to actions."""
        if self.is_continuous:
            return self.low + unit * (self.high - self.low)
        return np.minimum(self.low + np.floor(unit * (self.high - self.low + 1)), self.high)

    def shaped(self, rows: np.ndarray) -> np.ndarray:
        """Give flat actions (..., m) the shape of the action space."""
        return rows.reshape((*rows.shape[:-1], *self.shape))


def why_unattackable(system: System) -> str | None:
    """Why a built-in tester cannot choose actions for this system, or None if it can."""
    low, high = system.actions.low, system.actions.high
    if not system.has_steps:
        return f"{system.name} was made by from_function, and chooses all of its actions itself"
    if not system.has_disturbance:
        return (
            f"{system.name} has no disturbance; give it disturbance=..., or on MuJoCo push=... "
            "(as flags: --system 'disturbance={low=[-1], high=[1]}', or --push BODY)"
        )
    if not np.isfinite([low, high]).all():
        return f"the tester's actions in {system.name} are unbounded; give their space bounds"
    return None


@dataclass
class Attacker:
    """The base of the built-in testers."""

    name: str
    actions: ActionRange | None = None  # set by `for_system`

    @property
    def action_range(self) -> ActionRange:
        if self.actions is None:
            raise InputError(f"{self.name!r} is a tester, and cannot be the subject")
        return self.actions

    def for_system(self, system: System) -> Self:
        return replace(self, actions=ActionRange.of(system, f"tester {self.name!r}"))

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self._rng, self._step = rng, 0


@dataclass
class UniformActions(Attacker):
    """Draws a new uniform action at every step."""

    name: str = "random"

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return self.action_range.shaped(self.action_range.uniform(self._rng, len(runs)))


@dataclass
class BangBang(Attacker):
    """Holds an extreme action, and switches to another at random times.

    Each run draws its own mean holding time, from one step to twice the horizon, so that both fast
    and slow disturbances are tried.
    """

    name: str = "bang-bang"

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        rng, count = self._rng, len(runs)
        drawn = self.action_range.extreme(rng, count)
        if not self._step:
            self._held = drawn
            self._mean_holding_steps = log_uniform(rng, (1, 2 * self.action_range.horizon), count)[
                :, 0
            ]
        else:
            is_due = rng.random(count) * self._mean_holding_steps[runs] < 1
            self._held[runs[is_due]] = drawn[is_due]
        self._step += 1
        return self.action_range.shaped(self._held[runs])
