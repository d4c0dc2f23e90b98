"""Sets that runs stay in, beside the cover and beside long runs."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import harness
from benchmarks.measuring import ROBOTS, run_parts, show
from harness.utils.percentages import percent

EPSILON, RUNS, HORIZON, LONG_RUN, SEEDS = 0.01, 10_000, 10, 600, 3
LEAVING = {"event": "failure-or-leaving"}
Rng = np.random.Generator


@dataclass
class Plant:
    """A run fails when it leaves the box from -`reach` to `reach`. One step lasts `period`."""

    reach: list[float]
    rates: Callable[[np.ndarray, Rng], np.ndarray]
    period: float
    cells: int  # of the cover, along each axis
    steps: int = 0  # simulated so far

    def step(self, states: np.ndarray, _: Any, rng: Rng) -> np.ndarray:
        self.steps += len(states)
        midway = states + self.period / 2 * self.rates(states, rng)
        return states + self.period * self.rates(midway, rng)

    def room(self, states: np.ndarray) -> np.ndarray:
        return (self.reach - np.abs(states)).min(axis=1)

    def system(self, horizon: int) -> harness.GymSystem:
        high = np.array(self.reach)
        return harness.GymSystem.from_dynamics(
            self.step, low=-high, high=high, horizon=horizon, margin=self.room
        )

    def stays(self, states: np.ndarray, steps: int, holds: Callable[..., Any]) -> np.ndarray:
        """Whether each run `holds` at every step, by a plain loop."""
        rng, states = np.random.default_rng(1), states.copy()
        going = np.ones(len(states), dtype=bool)
        for _ in range(steps):
            states[going] = self.step(states[going], None, rng)
            going[going] = holds(states[going])
        return going


def reversed_van_der_pol(states: np.ndarray, _: Rng) -> np.ndarray:
    """Safe inside an unstable limit cycle."""
    place, speed = states.T
    return np.column_stack([speed, -place - 0.8 * (1 - place**2) * speed])


def limit_cycle(states: np.ndarray, rng: Rng) -> np.ndarray:
    """Noisy runs that start within 2 of (0.5, -0.3) settle on a circle of radius 1 around it."""
    offset = states - [0.5, -0.3]
    radius = np.linalg.norm(offset, axis=1, keepdims=True)
    outward = 0.4 * (1 - radius) * (2 - radius)
    return outward * offset + offset[:, ::-1] * [-1.5, 1.5] + rng.normal(0, 0.05, states.shape)


def cart_pole(states: np.ndarray, rng: Rng) -> np.ndarray:
    """A pole on a cart whose acceleration is limited and noisy. It is to park at 0.5."""
    place, speed, angle, spin = states.T
    wanted = 0.9 * (place - 0.5) + 2 * speed + 30 * angle + 7 * spin
    push = wanted.clip(-4.5, 4.5) + rng.normal(0, 0.5, len(states))
    return np.column_stack([speed, push, spin, 1.5 * (9.81 * np.sin(angle) - push * np.cos(angle))])


def generators(states: np.ndarray, _: Rng) -> np.ndarray:
    """The swing equations of three coupled generators, each under its own load."""
    angles, speeds = np.hsplit(states, 2)
    coupling = np.sin(angles[:, None, :] - angles[:, :, None]).sum(axis=2)
    return np.hstack(
        [speeds, [0.45, -0.15, 0.25] - np.sin(angles) + 0.25 * coupling - 0.45 * speeds]
    )


PLANTS = {
    "Van der Pol, 2-D": Plant([3, 3], reversed_van_der_pol, 0.1, 40),
    "Limit cycle, 2-D": Plant([3, 3], limit_cycle, 0.1, 40),
    "Noisy cart-pole, 4-D": Plant([2.4, 3, 0.4, 2], cart_pole, 0.04, 8),
    "Generators, 6-D": Plant([3, 3, 3, 2, 2, 2], generators, 0.1, 4),
}


def plants() -> None:
    rows = [row for name, plant in PLANTS.items() for row in _compared(name, plant)]
    header = ["plant", "method", "certified", "steps", "kept", "leave", "fail later", "CPU seconds"]
    show(f"Medians of {SEEDS} seeds at ε = {EPSILON}", header, rows)


def _compared(name: str, plant: Plant) -> list[list[str]]:
    starts = np.random.default_rng(0).uniform(-1, 1, (20_000, len(plant.reach))) * plant.reach
    lasts = plant.stays(starts, LONG_RUN, lambda states: plant.room(states) > 0)
    cover = {"delta": np.divide(plant.reach, plant.cells).tolist(), "max_runs": 10 * RUNS}
    ways: dict[str, tuple[int, dict[str, Any]]] = {
        "learned, failure": (HORIZON, {"max_runs": RUNS}),
        "learned, failure or leaving": (HORIZON, {"max_runs": RUNS, **LEAVING}),
        "cover": (HORIZON, cover),
        "learned, long runs": (LONG_RUN, {"max_runs": RUNS}),
    }
    rows = []
    for way, (horizon, options) in ways.items():
        figures = []
        for seed in range(SEEDS):
            counted, began = replace(plant, steps=0), time.process_time()
            system = counted.system(horizon)
            result = harness.quantify(system, epsilon=EPSILON, seed=seed, progress=False, **options)
            seconds, inside = time.process_time() - began, result.safe_set.contains(starts)
            stays = plant.stays(starts[inside], HORIZON, result.safe_set.contains)
            rates = np.array([(~stays).sum(), (~lasts[inside]).sum()]) / max(inside.sum(), 1)
            figures.append([result.certified, counted.steps, inside[lasts].mean(), *rates, seconds])
        _, steps, *fractions, seconds = np.median(figures, axis=0)
        certified = f"{sum(each[0] for each in figures)} of {SEEDS}"
        shown = [f"{steps:,.0f}", *(f"{each:.4f}" for each in fractions), f"{seconds:.0f}"]
        rows.append([name, way, certified, *shown])
    return rows


def soundness(seeds: int = 100, epsilon: float = 0.02) -> None:
    """One step from x to 0.1 + x/2, plus noise that is uniform within 0.2, or else to failure.

    Runs often leave a small set, and often jump into failure from a large one. The chance of either
    is known for any set, as a sum over a fine grid.
    """

    def jump_chance(x: np.ndarray) -> np.ndarray:
        return 0.25 * np.maximum(np.abs(x) - 0.45, 0)

    def step(states: np.ndarray, _: Any, rng: Rng) -> np.ndarray:
        jumps = rng.random(states.shape) < jump_chance(states)
        return np.where(jumps, 2.0, 0.1 + 0.5 * states + rng.uniform(-0.2, 0.2, states.shape))

    grid = np.linspace(-1, 1, 20_001)
    system = harness.GymSystem.from_dynamics(
        step, low=[-1], high=[1], horizon=1, margin=lambda states: 1 - np.abs(states[:, 0])
    )
    certified, false, rates = 0, 0, []
    for seed in range(seeds):
        options = {"epsilon": epsilon, "max_runs": 1500, "progress": False, **LEAVING}
        result = harness.quantify(system, seed=seed, **options)
        if (claim := result.fallback or result).certificate is None:
            continue
        inside = claim.safe_set.contains(grid[:, None])
        length_below = np.cumsum(inside) * (grid[1] - grid[0])
        low, high = (np.interp(0.1 + 0.5 * grid + by, grid, length_below) for by in (-0.2, 0.2))
        rate = 1 - ((1 - jump_chance(grid)) * (high - low) / 0.4)[inside].mean()
        certified, false = certified + result.certified, false + (rate > claim.certificate.epsilon)
        rates.append(rate / claim.certificate.epsilon)
    header = [
        "seeds",
        "certified",
        "with fallbacks",
        "false",
        "true rate over bound: median, worst",
    ]
    row = [
        *map(str, (seeds, certified, len(rates), false)),
        f"{np.median(rates):.2f}, {max(rates):.2f}",
    ]
    show("Soundness at β = 0.1", header, [row])


def robots() -> None:
    """The paper's scenario at its ε, with the failure rate over runs ten times as long."""
    system = harness.GymSystem(ROBOTS)
    longer = harness.GymSystem(ROBOTS, env_kwargs={"horizon": 10 * system.horizon})
    grids = {"initial_delta": [5, 5, 1, 1, 1, 1], "delta": [0.5, 0.5, 0.2, 0.2, 0.2, 0.2]}
    ways: dict[str, dict[str, Any]] = {
        "learned": {"max_runs": 50_000, **LEAVING},
        "cover": {"critical_distance": 0.5, **grids},
    }
    rows = []
    for tester in ("cbf", "predictive"):
        for way, options in ways.items():
            result = harness.quantify(system, tester, epsilon=0.001, progress=False, **options)
            if not result.certified:
                rows.append([tester, way, f"{result.runs:,}", "not certified", ""])
                continue
            rate = harness.estimate(
                longer, tester, within=result.safe_set, runs=20_000, progress=False
            )
            shown = f"{rate.rate:.4f} [{rate.low:.4f}, {rate.high:.4f}]"
            rows.append([tester, way, f"{result.runs:,}", percent(result.excluded_share), shown])
    show("Two robots", ["tester", "method", "runs", "excluded", "failure rate of long runs"], rows)


def mujoco() -> None:
    """A pendulum whose starts cover where it goes, and a hopper that starts near one pose."""
    pendulum = harness.GymSystem.from_mujoco(
        "InvertedPendulum-v5",
        subject=lambda seen: np.clip([seen @ [0.6, 8, 1, 1.2]], -3, 3),
        horizon=HORIZON,
        spread={"slider": 0.9, "hinge": 0.2, "slider_vel": 1.5, "hinge_vel": 2.0},
        push="pole",
        force=2.0,
    )
    hopper = harness.GymSystem.from_mujoco(
        "Hopper-v5",
        subject=lambda seen: np.clip(-3 * seen[2:5] - 0.1 * seen[8:], -1, 1),
        horizon=HORIZON,
        spread=0.05,
    )
    for system, tester in (pendulum, "random"), (hopper, None):
        options = {"epsilon": EPSILON, "max_runs": 4000, "progress": False, **LEAVING}
        print((result := harness.quantify(system, tester, **options)).statement())
        if result.certified:
            longer = system.replace(horizon=10 * HORIZON)
            print(harness.estimate(longer, tester, within=result.safe_set, runs=500).statement())


if __name__ == "__main__":
    run_parts({"plants": plants, "soundness": soundness, "robots": robots, "mujoco": mujoco})
