"""Cars braking before a wall: a system whose safe set is known in closed form.

It also shows how an environment describes itself and offers its own batch, which is what makes
millions of runs cheap. The tester's action in [0, 1] is how much of the grip it takes away.

    python examples/braking_cars.py
"""

from functools import partial
from typing import Any

import gymnasium
import numpy as np

import harness

MAX_GAP, MAX_SPEED, BRAKE, DT, HORIZON = 100.0, 10.0, 4.0, 0.5, 12


def truly_safe(states: np.ndarray, slip: float = 0.0) -> np.ndarray:
    """States (n, 2·cars) are gap, speed, gap, speed... Safe: each car stops short of its wall."""
    gaps, speeds = states[:, 0::2], states[:, 1::2]
    return (gaps > speeds**2 / (2 * BRAKE * (1 - slip / 2))).all(axis=1)


class Batch:
    """Many runs at once."""

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        self.states = starts.copy()
        return self.states.copy()

    def step(self, slips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps, speeds = self.states[:, 0::2], self.states[:, 1::2]
        brake = BRAKE * (1 - slips.clip(0, 1) / 2)
        slower = np.maximum(speeds - brake * DT, 0)
        gaps[:] = np.maximum(gaps - (speeds**2 - slower**2) / (2 * brake), 0)
        speeds[:] = slower
        return self.states.copy(), (gaps <= 0).any(axis=1)

    def keep(self, runs: np.ndarray) -> None:
        self.states = self.states[runs]


class BrakingCars(gymnasium.Env):
    def __init__(self, cars: int = 1) -> None:
        self.cars, self.batch = cars, Batch()
        self.high = np.tile([MAX_GAP, MAX_SPEED], cars)
        self.observation_space = gymnasium.spaces.Box(0, self.high, dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(0.0, 1.0, (1,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        state = options["state"] if options else self.np_random.uniform(0, self.high)
        return self.batch.reset(np.array([state], dtype=float), np.array([0]))[0], {}

    def step(self, action: np.ndarray) -> Any:
        (state,), (crashed,) = self.batch.step(np.array([action]))
        return state, float(crashed), bool(crashed), False, {}

    def safety_description(self) -> dict[str, Any]:
        at_wall = np.where(np.eye(2 * self.cars)[0::2], 0, np.inf)
        return {
            "low": np.zeros(2 * self.cars),
            "high": self.high,
            "horizon": HORIZON,
            "names": [f"{name}{car}" for car in range(self.cars) for name in ("gap", "speed")],
            "units": ["m", "m/s"] * self.cars,
            "outside": "clip",
            "reset_option": "state",
            "get_state": lambda env: env.unwrapped.batch.states[0],
            "failed": harness.Boxes(np.full_like(at_wall, -np.inf), at_wall),
            "batch": Batch,
        }


def braking_cars(cars: int = 1) -> harness.GymSystem:
    return harness.GymSystem(partial(BrakingCars, cars))


if __name__ == "__main__":
    system = braking_cars()
    result = harness.quantify(system, None, method="learned", epsilon=1e-3)
    print(result)

    states = system.domain.sample(np.random.default_rng(0), 100_000)
    wrongly_safe = result.safe_set.contains(states) & ~truly_safe(states)
    print(f"\nTruly unsafe: {1 - truly_safe(states).mean():.2%}")
    print(f"Truly unsafe, yet in the set: {wrongly_safe.mean():.3%}")
