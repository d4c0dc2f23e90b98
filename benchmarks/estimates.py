"""`estimate(method="importance")` beside subset simulation, on failure rates that are known.

python -m benchmarks.estimates [PROBLEM...]
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import harness
from benchmarks.measuring import chosen, show
from harness.utils.percentages import percent

RUNS, SEEDS = 20_000, 100


class Problem(NamedTuple):
    """A start of standard normal variables fails where `margin` is at most zero."""

    dimensions: int
    margin: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    rate: float

    def system(self) -> harness.GymSystem:
        def step(states: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return np.column_stack([states[:, :-1], self.margin(states[:, :-1], rng)])

        starts = [*[stats.norm()] * self.dimensions, 1.0]  # the last dimension holds the margin
        return harness.GymSystem.from_dynamics(
            step, horizon=1, margin=lambda states: states[:, -1], starts=starts, outside="free"
        )


def _off_a_stripe(values: np.ndarray) -> np.ndarray:
    """Uniform between 0 and 0.5, if the values spread over many whole numbers."""
    return np.abs(values % 1 - 0.5)


PROBLEMS = {
    "half-space": Problem(30, lambda x, _: 4.5 - x.mean(axis=1) * 30**0.5, special.ndtr(-4.5)),
    "six-tails": Problem(
        10, lambda x, _: 4.8 - np.abs(x[:, :3]).max(axis=1), 1 - special.erf(4.8 / 2**0.5) ** 3
    ),
    "misleading": Problem(
        4,
        lambda x, _: np.minimum(3 - x[:, 0] / 2, 6.75 - 1.5 * x[:, 1]),
        1 - special.ndtr(6) * special.ndtr(4.5),
    ),
    "small-ball": Problem(
        6,
        lambda x, _: np.linalg.norm(special.ndtr(x) - 0.7, axis=1) - 0.08,
        np.pi**3 / 6 * 0.08**6,
    ),
    "all-sides": Problem(8, lambda x, _: 42 - np.square(x).sum(axis=1), stats.chi2.sf(42, 8)),
    "slivers": Problem(
        5,
        lambda x, _: np.maximum(
            (2.5 - x[:, 0]) / 10, _off_a_stripe(3 * x[:, 1] + np.sin(2 * x[:, 2])) - 2e-4
        ),
        special.ndtr(-2.5) * 4e-4,
    ),
    "125-cubes": Problem(
        4, lambda x, _: _off_a_stripe(5 * special.ndtr(x[:, :3])).max(axis=1) - 0.01, 0.02**3
    ),
    "noise": Problem(5, lambda x, rng: 3 - rng.standard_normal(len(x)), special.ndtr(-3)),
}


def subset_simulation(problem: Problem, rng: np.random.Generator, levels: int = 6) -> float:
    """Au and Beck (2001), with levels of a tenth and adaptive Crank-Nicolson chains of ten."""
    chains, step, rate = RUNS // (10 + 9 * (levels - 1)), 0.6, 1.0
    points = rng.standard_normal((10 * chains, problem.dimensions))
    margins = problem.margin(points, rng)
    for _ in range(levels - 1):
        order = np.argsort(margins)
        if (threshold := margins[order[chains - 1]]) <= 0:
            break
        points, margins, rate = points[order], margins[order], rate / 10
        for first in range(chains, 10 * chains, chains):
            last, new = slice(first - chains, first), slice(first, first + chains)
            points[new] = rng.normal(np.sqrt(1 - step**2) * points[last], step)
            margins[new] = problem.margin(points[new], rng)
            stays = np.flatnonzero(margins[new] > threshold)
            points[new][stays], margins[new][stays] = points[last][stays], margins[last][stays]
            step = min(step * np.exp(0.6 - len(stays) / chains), 1)
    return rate * float(np.mean(margins <= 0))


def row(name: str) -> list[str]:
    problem, began = PROBLEMS[name], time.process_time()
    system = problem.system()
    found = [
        harness.estimate(system, runs=RUNS, method="importance", seed=seed, progress=False)
        for seed in range(SEEDS)
    ]
    seconds = (time.process_time() - began) / SEEDS
    rates, lows, highs = np.array([[e.rate, e.low, e.high] for e in found]).T / problem.rate
    baseline = [subset_simulation(problem, np.random.default_rng(seed)) for seed in range(SEEDS)]
    errors = np.median(np.abs([rates - 1, np.divide(baseline, problem.rate) - 1]), axis=1)
    held = f"{np.sum((lows <= 1) & (highs >= 1))} of {SEEDS}"
    figures = [*map(percent, errors), held, f"{np.median(highs):.1f}", f"{seconds:.1f} s"]
    return [f"{name}, {problem.dimensions}-D", f"{problem.rate:.2g}", *figures]


if __name__ == "__main__":
    header = ["problem", "rate", "median error", "subset simulation's", "interval holds the truth"]
    header += ["upper end / truth", "one core"]
    show(f"Rare failures, in {RUNS:,} runs", header, [row(name) for name in chosen(PROBLEMS)])
