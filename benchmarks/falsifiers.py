"""Runs to a first failure, beside psy-taliro's and SciPy's optimisers. It needs the `peers` extra.

Starts that have already failed are no answer, and cost no optimiser a run. Ours counts its check.
"""

from contextlib import suppress
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from staliro.optimizers import DualAnnealing, Interval, Optimizer, UniformRandom

import harness
from benchmarks.batched import Model
from benchmarks.measuring import show
from benchmarks.rare import SYSTEMS

SEEDS, BUDGET, SAMPLED = range(9), 5000, 2_000_000


class Found(Exception):
    pass


class Margin:
    """The cost function that a peer minimises."""

    def __init__(self, model: Model) -> None:
        self.model, self.runs = model, 0

    def eval_sample(self, sample: Any) -> float:
        return self(sample.values)

    def __call__(self, values: Any) -> float:
        start = np.array([values])
        if self.model.margin(start)[0] <= 0:
            return 1e3
        self.runs += 1
        least = self.model.least_margins(start, np.random.default_rng(0))[0]
        if least <= 0 or self.runs == BUDGET:
            raise Found
        return float(least)

    def eval_samples(self, samples: Any) -> list[float]:
        return list(map(self.eval_sample, samples))


def peer_runs(optimiser: Any, model: Model, seed: int) -> int:
    margin: Any = Margin(model)
    bounds = [Interval(*pair) for pair in zip(model.low, model.high, strict=True)]
    with suppress(Found):
        optimiser.optimize(margin, Optimizer.Params(seed, 2 * BUDGET, bounds))
    return int(margin.runs)


def evolution_runs(model: Model, seed: int) -> int:
    """SciPy's differential evolution at its defaults, begun again whenever it converges."""
    margin, rng = Margin(model), np.random.default_rng(seed)
    with suppress(Found):
        while True:
            differential_evolution(margin, np.column_stack([model.low, model.high]), rng=rng)
    return margin.runs


def our_runs(model: Model, seed: int, search_actions: bool) -> int:
    found = harness.falsify(
        model.system(), max_runs=BUDGET, seed=seed, search_actions=search_actions
    )
    return found.runs if found.found else BUDGET


def main() -> None:
    rows, ratios, rng = [], [], np.random.default_rng(0)
    for name, make in SYSTEMS.items():
        model = make()
        parts = (
            model.least_margins(model.starts(20_000, rng), rng) for _ in range(SAMPLED // 20_000)
        )
        probability = sum((part <= 0).sum() for part in parts) / SAMPLED
        peers = [
            median(peer_runs(optimiser(), model, seed) for seed in SEEDS)
            for optimiser in (DualAnnealing, UniformRandom)
        ]
        peers.append(median(evolution_runs(model, seed) for seed in SEEDS))
        ours = [median(our_runs(model, seed, both) for seed in SEEDS) for both in (False, True)]
        ratios.append(ours[0] / min(peers))
        rows.append([name, f"{probability:.1e}", *map(str, [*peers, *ours]), f"{ratios[-1]:.2f}"])
    header = [
        "",
        "probability",
        "dual annealing",
        "uniform",
        "differential evolution",
        "ours",
        "with idle actions searched",
        "ratio",
    ]
    show(
        f"Median runs to a failure; geometric mean ratio {geometric_mean(ratios):.2f}", header, rows
    )


if __name__ == "__main__":
    main()
