"""The paper's case study, as data and figures. docs/paper.md discusses them.

    make paper                                  # about 45 minutes of processor time
    python examples/reproduce_paper.py --quick  # a coarse grid and two seeds, to try it

Every job is saved as it finishes, so running the command again goes on where it stopped.
"""

import argparse
import csv
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from loky import get_reusable_executor
from matplotlib.figure import Figure
from rich.progress import track

import harness
from harness import plots

ROBOTS = "safegym:TwoRobotCBF-v0"
TESTERS = {"cbf": "#0072B2", "predictive": "#D55E00"}
VARIANTS = {
    "sound rule": {},
    "paper's rule": {"rule": "paper"},
    "paper's rule, failure only": {"rule": "paper", "event": "failure"},
}
VELOCITIES = {
    "head-on": [1, 0, -1, 0],
    "crossing": [1, 0, 0, 1],
    "diagonal": [0.8, -0.8, -0.8, 0.8],
    "abreast": [0.4, 0.4, 0.4, 0.4],
}
PAPER_RUNS, PAPER_SHARE = 5250, 0.01078

Row = dict[str, Any]


def quantify(folder: Path, grid: Row, variant: str, tester: str, epsilon: float, seed: int) -> Row:
    out = folder / "jobs" / f"{list(VARIANTS).index(variant)}-{tester}-{epsilon}-{seed}"
    settings = {"epsilon": epsilon, "seed": seed, "out": out, **grid, **VARIANTS[variant]}
    result = harness.quantify(harness.GymSystem(ROBOTS), tester, **settings)
    cover: Any = result.candidate
    in_c = sum(int(cover.domain.in_failure(block).sum()) for block in cover.grid.all_centroids())
    removed = int((~cover.cells).sum())
    return {
        "variant": variant,
        "tester": tester,
        "epsilon": epsilon,
        "seed": seed,
        "certified": result.certified,
        "runs": result.runs,
        "grid_centroids": cover.grid.size - removed,
        "explored_centroids": len(cover.explored),
        "removed_share_with_c": removed / cover.grid.size,
        "removed_share_without_c": (removed - in_c) / (cover.grid.size - in_c),
        "folder": out.relative_to(folder),
    }


def estimate(method: str, runs: int, seed: int) -> Row:
    found = harness.estimate(
        harness.GymSystem(ROBOTS), "predictive", method=method, runs=runs, seed=seed
    )
    return {key: getattr(found, key) for key in ("method", "runs", "seed", "rate", "low", "high")}


def column(rows: list[Row], name: str, **wanted: Any) -> np.ndarray:
    return np.array([row[name] for row in rows if wanted.items() <= row.items()])


def size_figure(sets: list[Row], epsilons: list[float]) -> Figure:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="ε", ylabel="grid centroids kept")
    for (tester, colour), marker in zip(TESTERS.items(), "os", strict=True):
        sizes = np.array(
            [
                column(sets, "grid_centroids", variant="sound rule", tester=tester, epsilon=e)
                for e in epsilons
            ]
        )
        axes.plot(epsilons, sizes.mean(axis=1), marker=marker, color=colour, label=tester)
        axes.fill_between(
            epsilons, sizes.min(axis=1), sizes.max(axis=1), color=colour, alpha=0.2, lw=0
        )
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_title(f"Set size: mean and range over {sizes.shape[1]} seeds")
    axes.legend(frameon=False)
    return figure


def efficiency_figure(
    sets: list[Row], estimates: list[Row], budgets: list[int], epsilon: float
) -> Figure:
    figure = Figure(figsize=(7.4, 4.2), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="runs", ylabel="failure rate outside C")
    for method, colour in [("monte-carlo", "#0072B2"), ("importance", "#E69F00")]:
        rates = np.array([column(estimates, "rate", method=method, runs=runs) for runs in budgets])
        low, middle, high = np.percentile(rates, [10, 50, 90], axis=1)
        axes.plot(budgets, middle, color=colour, label=f"{method}: median, 10% to 90%")
        axes.fill_between(budgets, low, high, color=colour, alpha=0.25, lw=0)
    for variant, marker in zip(VARIANTS, "o^s", strict=True):
        wanted = {"variant": variant, "tester": "predictive", "epsilon": epsilon}
        points = column(sets, "runs", **wanted), column(sets, "removed_share_without_c", **wanted)
        axes.plot(*points, marker, color="black", mfc="none", label=f"cover, {variant}")
    axes.axvline(PAPER_RUNS, color="grey", linestyle=":", label="the paper's 5,250 runs")
    axes.set_title(f"Estimates, and the share of centroids pruned at ε = {epsilon:g}")
    axes.legend(frameon=False, fontsize=8)
    return figure


def write(path: Path, rows: Iterable[Row]) -> list[Row]:
    rows = list(rows)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return rows


def main(out: Path, quick: bool) -> None:
    grid = {
        "delta": [0.5] * 2 + [0.2] * 4,
        "initial_delta": [5] * 2 + [1] * 4,
        "critical_distance": 0.5,
    }
    seeds, epsilons, budgets = range(20), [0.1, 0.03, 0.01, 0.001], [2000, 5000, 20_000, 50_000]
    if quick:
        grid, seeds, epsilons, budgets = (
            {"delta": [1] * 2 + [0.5] * 4},
            range(2),
            [0.1, 0.03],
            [500, 2000],
        )
    finest = epsilons[-1]
    jobs = [
        *product(["sound rule"], TESTERS, epsilons, seeds),
        *product(["paper's rule"], ["predictive"], [finest], seeds[:3]),  # these are slow
        *product(["paper's rule, failure only"], ["predictive"], [finest], seeds),
    ]
    out.mkdir(parents=True, exist_ok=True)
    pool = get_reusable_executor()
    futures = [pool.submit(quantify, out, grid, *job) for job in jobs]
    sets = write(out / "sets.csv", (future.result() for future in track(futures, "sets")))
    futures = [
        pool.submit(estimate, *job)
        for job in product(["monte-carlo", "importance"], budgets, seeds)
    ]
    estimates = write(
        out / "estimates.csv", (future.result() for future in track(futures, "estimates"))
    )

    result = harness.load(out / column(sets, "folder", tester="cbf", epsilon=finest)[0])
    for name, velocities in VELOCITIES.items():
        at = dict(zip(["v0x", "v0y", "v1x", "v1y"], velocities, strict=True))
        plots.slices(result, at=at).savefig(out / f"slice-{name}.png", dpi=150)
    size_figure(sets, epsilons).savefig(out / "set-size.png", dpi=150)
    efficiency_figure(sets, estimates, budgets, finest).savefig(out / "efficiency.png", dpi=150)

    print(
        f"Means at ε = {finest:g}. The paper has {PAPER_RUNS:,} runs and a share of {PAPER_SHARE}."
    )
    for variant, tester in dict.fromkeys(job[:2] for job in jobs):
        wanted = {"variant": variant, "tester": tester, "epsilon": finest}
        names = "runs", "removed_share_with_c", "removed_share_without_c"
        runs, with_c, without_c = (column(sets, name, **wanted).mean() for name in names)
        print(
            f"{variant}, {tester}: {runs:,.0f} runs; {with_c:.5f} with C, {without_c:.5f} without"
        )
    for method, runs in product(["monte-carlo", "importance"], budgets):
        rates = column(estimates, "rate", method=method, runs=runs)
        print(f"{method}, {runs:,} runs: {rates.mean():.5f}, deviation {rates.std(ddof=1):.5f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Reproduce the paper's case study.")
    parser.add_argument("--out", type=Path, default=Path("results/reproduction"))
    parser.add_argument("--quick", action="store_true")
    main(**vars(parser.parse_args()))
