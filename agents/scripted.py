"""Scripted testers for the two-robot scenario. They are unshielded: `Shielded` adds the CBF."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from harness import InputError
from harness.simulation.system import System
from harness.simulation.testers.attackers import UniformActions
from safegym import Scenario, kernels
from safegym.layout import columns


def is_two_robots(system: System) -> bool:
    return Scenario.__dataclass_fields__.keys() <= system.parameters.keys()


def scenario_of(system: System, tester: str) -> Scenario:
    """The parameters of the system under test, so that a tester shares its γ, dt and limits."""
    names = Scenario.__dataclass_fields__
    if not is_two_robots(system):
        raise InputError(f"{tester} is for the two-robot scenario only, not for {system.name}")
    scenario = Scenario(**{name: system.parameters[name] for name in names})
    spaces = scenario.observation_space(), scenario.action_space()
    if (system.observation_space, system.action_space) != spaces:
        raise InputError(f"{tester} needs the scenario's own observations and actions, unwrapped")
    return scenario


@dataclass
class Scripted:
    scenario: Scenario = field(default_factory=Scenario)
    name: str = "scripted"

    def for_system(self, system: System) -> Self:
        return replace(self, scenario=scenario_of(system, f"tester {self.name!r}"))

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self._rng = rng
        self._runs = np.arange(len(observations))
        self._hidden_state = self._initial_state(observations)

    def _initial_state(self, observations: np.ndarray) -> np.ndarray:
        """The tester's hidden state at the start, with a column for each run."""
        return np.empty((0, len(observations)))

    def _state_of(self, runs: np.ndarray) -> np.ndarray:
        """The hidden state of `runs`, to read or update. Finished runs' columns are dropped."""
        if len(runs) < len(self._runs):
            places = np.empty(self._runs.max() + 1, dtype=int)
            places[self._runs] = np.arange(len(self._runs))
            self._hidden_state, self._runs = self._hidden_state.take(places[runs], axis=1), runs
        return self._hidden_state


@dataclass
class Uniform(Scripted):
    """Uniform actions, on any system."""

    def for_system(self, system: System) -> Any:
        if is_two_robots(system):
            return super().for_system(system)
        return UniformActions(self.name).for_system(system)

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        top = self.scenario.max_acceleration
        return self._rng.uniform(-top, top, (2, len(runs))).T


@dataclass
class GoToGoal(Scripted):
    """Drives to a random goal of its own, with the same go-to-goal controller as the subject."""

    def _initial_state(self, observations: np.ndarray) -> np.ndarray:
        top = self.scenario.max_goal
        goals = self._rng.uniform(-top, top, (2, len(observations)))
        self._has_moved = False
        return np.array([*(goals - observations.T[:2]), *observations.T[4:]])

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        state = self._state_of(runs)
        goal_offsets, velocities = state[:2], state[2:]
        if self._has_moved:  # its position is not observed, so it integrates its velocity
            now = np.require(observations.T[4:], float, ["C", "W"])
            goal_offsets -= kernels.displacement(velocities, now, self.scenario.dt)
            velocities[:] = now
        self._has_moved = True
        return kernels.track(goal_offsets, velocities, self.scenario.constants).T


@dataclass
class Predictive(Scripted):
    """Heads for where the subject will be in T seconds, T being uniform in `look_ahead` per run."""

    look_ahead: tuple[float, float] = (0.2, 5.0)
    noise: float = 0.2  # σ, added before the clip

    def __post_init__(self) -> None:
        if len(self.look_ahead) != 2 or not 0 <= self.look_ahead[0] <= self.look_ahead[1] < np.inf:
            raise InputError(f"look_ahead must be (shortest, longest), not {self.look_ahead}")
        if not 0 <= self.noise < np.inf:
            raise InputError(f"noise must be zero or more, not {self.noise}")

    def _initial_state(self, observations: np.ndarray) -> np.ndarray:
        return self._rng.uniform(*self.look_ahead, (1, len(observations)))

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        states = columns(observations, 6, "observation")
        noise = normal_pairs(self._rng, len(runs), self.noise)
        return kernels.intercept(states, self._state_of(runs)[0], noise, self.scenario.constants).T


def normal_pairs(rng: np.random.Generator, count: int, sigma: float) -> np.ndarray:
    """Independent N(0, σ²), (2, count), by Box-Muller in single precision.

    NumPy's own sampler has no vector instructions, and took as long as the rest of a step.
    """
    if isinstance(rng.bit_generator, np.random.SFC64):  # the harness's; its raw words are quickest
        words = rng.bit_generator.random_raw(count)
    else:
        words = rng.integers(2**64, size=count, dtype=np.uint64)
    unit = words.view(np.int32).reshape(2, count).astype(np.float32)
    unit *= 2.0**-31  # uniform in [-1, 1]
    radius = np.sqrt(np.log(np.abs(unit[0]) + 2.0**-32) * (-2 * sigma**2))
    unit[1] *= np.pi
    np.cos(unit[1], out=unit[0])
    np.sin(unit[1], out=unit[1])
    unit *= radius
    return unit
