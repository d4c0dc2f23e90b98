"""Method `learned` on the two robots, and both methods on closed-form systems.

Every figure is a median over five seeds, and every set is checked by a separate Monte Carlo.
Name parts to run only those: python -m benchmarks.learned robots closed-form
"""

import sys
import tempfile
from statistics import median

import numpy as np

import harness
from benchmarks.measuring import ROBOTS, in_new_process, show
from examples.braking_cars import braking_cars, truly_safe

SEEDS = range(5)
JOB = (
    f"import harness; harness.quantify(harness.GymSystem({ROBOTS!r}), 'predictive', 'learned', "
    "epsilon={}, seed={}, out={!r})"
)


def robots() -> None:
    system = harness.GymSystem(ROBOTS)
    truth = harness.estimate(system, "predictive", runs=2_000_000).rate
    rows = []
    for epsilon, check_runs in [(1e-4, 1_000_000), (1e-6, 2_000_000)]:
        figures = []
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                seconds, megabytes, _ = in_new_process("-c", JOB.format(epsilon, seed, folder))
                result = harness.load(folder)
            check = harness.estimate(
                system, "predictive", runs=check_runs, seed=seed, within=result.candidate
            )
            figures.append(
                [
                    result.certified,
                    result.runs,
                    result.excluded_share,
                    check.rate,
                    seconds,
                    megabytes,
                ]
            )
            print(f"ε = {epsilon:g}, seed {seed}: {figures[-1]}", file=sys.stderr)
        _, runs, excluded, rate, seconds, megabytes = np.median(figures, axis=0)
        rows.append(
            [
                f"{epsilon:g}",
                f"{sum(each[0] for each in figures)} of {len(figures)}",
                f"{runs:,.0f}",
                f"{excluded:.5f} ({excluded / truth:.2f}×)",
                f"{rate:.1e} (worst {max(each[3] for each in figures):.1e})",
                f"{seconds:.0f} s, {megabytes:.0f} MB",
            ]
        )
    header = ["ε", "certified", "runs", "excluded (× truth)", "failure rate in set", "cost"]
    show(f"Two robots against predictive; the true unsafe share is {truth:.5f}", header, rows)


def closed_form() -> None:
    rows = []
    for cars, method, cells in [
        (1, "cover", 64),
        (1, "learned", 0),
        (3, "cover", 8),
        (3, "learned", 0),
        (6, "learned", 0),
    ]:
        system = braking_cars(cars)
        states = system.domain.sample(np.random.default_rng(0), 2_000_000)
        unsafe = ~truly_safe(states)
        delta = system.domain.width / (2 * cells) if cells else None
        results = [harness.quantify(system, None, method, delta=delta, seed=seed) for seed in SEEDS]
        held = [result.candidate.contains(states) for result in results]
        rows.append(
            [
                str(2 * cars),
                f"{method}, {cells} cells an axis" if cells else method,
                f"{sum(result.certified for result in results)} of {len(results)}",
                f"{median(result.runs for result in results):,}",
                f"{median(1 - each.mean() for each in held):.4f}",
                f"{unsafe.mean():.4f}",
                f"{median(unsafe[each].mean() for each in held):.1e}",
            ]
        )
    header = [
        "dimensions",
        "method",
        "certified",
        "runs",
        "excluded",
        "truly unsafe",
        "true failure rate in set",
    ]
    show("Braking cars, ε = 0.001", header, rows)


if __name__ == "__main__":
    parts = {"closed-form": closed_form, "robots": robots}
    for name in sys.argv[1:] or parts:
        parts[name]()
