"""How well `compare` finds regressions, how often it is wrong, and how many runs it takes.

python -m benchmarks.regressions [cars others equals hopper] --policies FOLDER
"""

import argparse
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import norm

import harness
from benchmarks import models
from benchmarks.batched import Model
from benchmarks.measuring import show
from harness.utils.percentages import percent

BETA, TOLERANCE, POWER = 0.1, 0.01, 0.9


def late_braking() -> tuple[Model, Model]:
    """Six cars, and a version that brakes harder, but whose fifth reacts late above 9 m/s."""
    old = models.cars(6)

    def move(states: np.ndarray, _: np.ndarray, __: np.random.Generator) -> np.ndarray:
        gaps, speeds = states[:, 0::2].copy(), states[:, 1::2]
        gaps[:, 4] -= np.where(speeds[:, 4] > 9, 0.45 * speeds[:, 4], 0)
        after = (speeds - 2.2).clip(0)
        return np.stack([gaps - (speeds**2 - after**2) / 8.8, after], axis=2).reshape(states.shape)

    return old, replace(old, move=move)


def unpaired_runs(old: float, new: float, margin: float) -> float:
    """Of the z-test that the difference is below `margin`, at the whole of β.

    It is told the true rates, so that its size is just enough for its power.
    """
    errors = norm.ppf(1 - BETA) + norm.ppf(POWER)
    return float(2 * errors**2 * (old * (1 - old) + new * (1 - new)) / (new - old - margin) ** 2)


def cars() -> None:
    versions, rng = late_braking(), np.random.default_rng(1)
    starts = versions[0].starts(400_000, rng)
    old, new = (each.least_margins(starts, rng) <= 0 for each in versions)
    worse, systems, rows, changes = new & ~old, [each.system() for each in versions], [], []
    for seed in range(10):
        changes.append(change := harness.compare(*systems, seed=seed))
        each = [region.contains(starts) for region in change.regressions]
        held = np.any([np.zeros_like(worse), *each], axis=0)
        shares = min((worse[one].mean() for one in each), default=0), held[worse].mean()
        counts = len(each), change.runs_to_verdict, change.runs
        rows.append([str(seed), change.verdict, *map(percent, shares), *map(str, counts)])
    header = ["seed", "verdict", "regresses", "holds", "regions", "runs to verdict", "runs"]
    rates = f"{percent(old.mean())} to {percent(new.mean())}, {percent(worse.mean())} newly"
    show(f"The cars, which fail in {rates}", header, rows)
    alone = [harness.compare(*systems, seed=seed, search_runs=0).runs for seed in range(50)]
    whole = [each.runs if each.verdict == "better" else np.inf for each in changes]
    found = {
        "no worse, without the search": (alone, TOLERANCE),
        "better, with the search": (whole, 0),
    }
    rows = []
    for name, (runs, margin) in found.items():
        paired = sorted(runs)[round(POWER * len(runs)) - 1]
        rows.append([name, f"{paired:,}", f"{unpaired_runs(old.mean(), new.mean(), margin):,.0f}"])
    show("Runs for nine seeds in ten", ["to show", "paired, checks included", "unpaired"], rows)


def with_a_fault(model: Model, dim: int, loss: Callable[[np.ndarray], np.ndarray]) -> Model:
    """Before each step, dimension `dim` loses what `loss` gives for the states, as columns."""

    def move(states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        states = states.copy()
        states[:, dim] -= loss(states.T)
        return model.move(states, actions, rng)

    return replace(model, move=move)


def others(seeds: int = 5) -> None:
    """None of these was used in designing the search."""
    cars, platoon, dubins = models.cars(5), models.platoon(), models.dubins()
    faults = {
        "three conditions": (cars, 8, lambda s: 200 * ((s[0] < 30) & (s[3] < 2) & (s[5] > 9))),
        "oblique": (cars, 0, lambda s: 200 * (s[2] + 9 * s[7] > 178)),
        "two places": (
            cars,
            4,
            lambda s: 200 * ((s[1] > 9.5) & (s[2] > 92) | (s[6] > 95) & (s[9] > 9.2)),
        ),
        "platoon, a glitch": (platoon, 1, lambda s: 200 * ((s[4] > 75) & (s[8] > 18.5))),
        "platoon, a moved edge": (platoon, 3, lambda s: 1.0 * (s[9] > 16)),
        "Dubins, a moved edge": (dubins, 7, lambda s: 0.03 * ((s[2] < -0.3) & (s[3] > 0))),
    }
    rows, rng = [], np.random.default_rng(1)
    for name, (old, *fault) in faults.items():
        versions, starts = (old, with_a_fault(old, *fault)), old.starts(150_000, rng)
        before, after = (each.least_margins(starts, rng) <= 0 for each in versions)
        worse, systems, shares = after & ~before, [each.system() for each in versions], []
        for seed in range(seeds):
            regions = harness.compare(*systems, seed=seed).regressions
            held = np.any([worse & False, *(each.contains(starts) for each in regions)], axis=0)
            shares.append([worse[held].sum() / max(held.sum(), 1), held[worse].mean()])
        spans = (f"{np.median(s):.0%} [{min(s):.0%}, {max(s):.0%}]" for s in np.transpose(shares))
        rows.append([name, percent(worse.mean()), *spans])
    show("Other regressions", ["", "newly fail", "of the regions regresses", "they hold"], rows)


def by_chance(extra: float) -> Model:
    """One step in 4-D, which fails with the chance 0.1·x·y, plus `extra`."""

    def move(states: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        fails = rng.random(len(states)) < 0.1 * states[:, 1] * states[:, 2] + extra
        return np.column_stack([np.where(fails, 0, states[:, 0]), states[:, 1:]])

    return Model(np.zeros(4), np.ones(4), 1, move, lambda states: states[:, 0])


def equals(seeds: int = 100) -> None:
    """Both versions fail in a tenth of runs, with separate noise, and the budget is ample."""
    old, beyond = by_chance(0.075).system(), by_chance(0.075 + 1.01 * TOLERANCE).system()
    rows, compare = [], partial(harness.compare, old, share_noise=False, max_runs=200_000)
    for name, search_runs in {"with the search": None, "search_runs=0": 0}.items():
        same, worse = (
            [compare(new, seed=seed, search_runs=search_runs) for seed in range(seeds)]
            for new in (old, beyond)
        )
        pairs = np.median([(each.runs_to_verdict or np.inf) / 2 for each in same])
        wrong = sum(c.verdict in ("worse", "better") or bool(c.regressions) for c in same)
        passed = sum(c.verdict in ("no-worse", "better") for c in worse)
        rows.append([name, f"{pairs:,.0f}", str(wrong), str(passed)])
    for power in (0.5, 0.8):
        pairs = (norm.isf(BETA / 4) + norm.ppf(power)) ** 2 * 2 * 0.1 * 0.9 / TOLERANCE**2
        rows.append([f"a fixed z-test at β/4, with {power:.0%} power", f"{pairs:,.0f}", "", ""])
    header = ["", "median pairs", "wrong if equal", "passed if just beyond the tolerance"]
    show(f"Equal versions, over {seeds} seeds at β = {BETA}", header, rows)


def hopper(policies: Path) -> None:
    """Each weight of the new policy is off by 2%, as a standard deviation."""
    from benchmarks import walkers

    walker = walkers.hopper(policies)
    old, policy = walker.system(), copy(walker.policy)
    policy.gains = policy.gains * np.random.default_rng(0).normal(1, 0.02, policy.gains.shape)
    change = harness.compare(old, old.replace(subject=policy), walker.push, search_runs=0)
    print(change, end="\n\n")
    margin = 0 if change.verdict in ("better", "worse") else TOLERANCE
    unpaired = unpaired_runs(change.old.rate, change.new.rate, margin)
    row = [f"{change.runs:,}", f"{unpaired:,.0f}"]
    show("Hopper, one seed", ["paired runs", "unpaired, at the rates that were seen"], [row])


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--policies", type=Path)
    asked = parser.parse_args()
    parts = {
        "cars": cars,
        "others": others,
        "equals": equals,
        "hopper": lambda: hopper(asked.policies),
    }
    if unknown := set(asked.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    if "hopper" in asked.parts and not asked.policies:
        parser.error("hopper needs --policies")
    for name in asked.parts or [each for each in parts if each != "hopper" or asked.policies]:
        parts[name]()


if __name__ == "__main__":
    main()
