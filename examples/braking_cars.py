"""Cars braking before a wall: a system whose safe set is known in closed form.

The model is one function that moves many states at once, which is what makes millions of runs
cheap. The tester's action in [0, 1] is how much of the grip it takes away.

    python examples/braking_cars.py
"""

import numpy as np
from gymnasium.spaces import Box

import harness

MAX_GAP, MAX_SPEED, BRAKE, DT, HORIZON = 100.0, 10.0, 4.0, 0.5, 12


def truly_safe(states: np.ndarray, slip: float = 0.0) -> np.ndarray:
    """States (n, 2·cars) are gap, speed, gap, speed... Safe: each car stops short of its wall."""
    gaps, speeds = states[:, 0::2], states[:, 1::2]
    return (gaps > speeds**2 / (2 * BRAKE * (1 - slip / 2))).all(axis=1)


def brake(states: np.ndarray, slips: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    gaps, speeds = states[:, 0::2], states[:, 1::2]
    grip = BRAKE * (1 - slips / 2)
    slower = np.maximum(speeds - grip * DT, 0)
    gaps[:] = np.maximum(gaps - (speeds**2 - slower**2) / (2 * grip), 0)
    speeds[:] = slower
    return states


def braking_cars(cars: int = 1) -> harness.GymSystem:
    at_wall = np.where(np.eye(2 * cars)[0::2], 0, np.inf)
    return harness.GymSystem.from_dynamics(
        brake,
        low=np.zeros(2 * cars),
        high=np.tile([MAX_GAP, MAX_SPEED], cars),
        horizon=HORIZON,
        failed=harness.Boxes(np.full_like(at_wall, -np.inf), at_wall),
        disturbance=Box(0.0, 1.0, (1,)),
        outside="clip",
        names=[f"{name}{car}" for car in range(cars) for name in ("gap", "speed")],
        units=["m", "m/s"] * cars,
    )


if __name__ == "__main__":
    system = braking_cars()
    result = harness.quantify(system, None, method="learned", epsilon=1e-3)
    print(result)

    states = system.domain.sample(np.random.default_rng(0), 100_000)
    wrongly_safe = result.safe_set.contains(states) & ~truly_safe(states)
    print(f"\nTruly unsafe: {1 - truly_safe(states).mean():.2%}")
    print(f"Truly unsafe, yet in the set: {wrongly_safe.mean():.3%}")
