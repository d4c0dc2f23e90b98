"""Training and the worst case, against answers that are known. Air3D needs the `peers` extra.

Name parts to run only those: python -m benchmarks.adversaries worst-case training robots
"""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import agents
import harness
from benchmarks import models
from benchmarks.measuring import ROBOTS, run_parts, show, timed
from benchmarks.reachability import air3d_value
from harness.reports.palette import LINES, REGIONS

SEEDS, JUDGED = range(3), 300_000
SYSTEMS = {
    "Air3D": (models.air3d(), lambda starts: air3d_value()(starts) <= 0),
    "spring": (models.spring(), models.spring_is_unsafe),
}
PICTURE = Path("results", "air3d.png")


def worst_case() -> None:
    rows = []
    for name, (model, is_unsafe) in SYSTEMS.items():
        starts = model.starts(JUDGED, np.random.default_rng(0))
        unsafe, figures = is_unsafe(starts), []
        for seed in SEEDS:
            seconds, result = timed(lambda m=model, s=seed: agents.worst_case(m.system(), seed=s))
            held = result.safe_set.contains_starts(starts)
            figures.append([unsafe[held].mean(), held[~unsafe].mean(), seconds, result.runs])
            if (name, seed) == ("Air3D", 0):
                draw_both_boundaries(result)
        middle, most = np.median(figures, axis=0), np.max(figures, axis=0)
        shares = f"{middle[0]:.2%} (at most {most[0]:.2%})", f"{middle[1]:.1%}"
        rows.append([name, *shares, f"{middle[2]:.0f} s", f"{middle[3]:,.0f}"])
    header = ["", "unsafe", "kept", "time", "runs"]
    show("The worst case at ε = 0.005", header, rows)


def draw_both_boundaries(result: harness.Result, heading: float = 2.0) -> None:
    x, y = np.meshgrid(np.linspace(-10, 35, 450), np.linspace(-20, 20, 400))
    states = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, heading)])
    figure = Figure(figsize=(5.6, 4.6), layout="constrained")
    axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.contourf(x, y, np.hypot(x, y), [0, 5], colors=REGIONS["failure"])
    held = result.safe_set.contains(states).reshape(x.shape)
    axes.contour(x, y, held, [0.5], colors=LINES[1], linewidths=2.5)
    truth = air3d_value()(states).reshape(x.shape)
    axes.contour(x, y, truth, [0], colors="black", linewidths=1, linestyles="dashed")
    keys = [Line2D([], [], color=LINES[1], lw=2.5), Line2D([], [], color="black", lw=1, ls="--")]
    axes.legend(keys, ["worst_case", "hj_reachability"], frameon=False)
    axes.set_title(f"Air3D, at a relative heading of {heading:g} rad")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=110)


def training() -> None:
    rows = []
    for name, (model, is_unsafe) in SYSTEMS.items():
        system, closed, times = model.system(), [], []
        best = is_unsafe(model.starts(JUDGED, np.random.default_rng(0))).mean()
        none = harness.estimate(system, runs=100_000).rate
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                seconds, trained = timed(
                    lambda s=system, n=seed: agents.train(folder, system=s, seed=n)
                )
                rate = harness.estimate(system, trained, runs=100_000).rate
            closed.append((rate - none) / (best - none))
            times.append(seconds)
        gap = f"{median(closed):.1%} (at least {min(closed):.1%})"
        rows.append([name, f"{none:.3f}", f"{best:.3f}", gap, f"{median(times):.0f} s"])
    header = ["", "no tester", "best possible", "gap closed", "time"]
    show("Training at its defaults", header, rows)


def robots(epsilon: float = 1e-3) -> None:
    system, names = harness.GymSystem(ROBOTS), ["cbf", "predictive", "rl"]
    asked = {"epsilon": epsilon, "edge_share": 0.01}
    results = {name: harness.quantify(system, name, **asked) for name in names}
    seconds, results["worst case"] = timed(
        lambda: agents.worst_case(system, {n: n for n in names}, shielded=True, tries=32, **asked)
    )
    rows = [
        [name, str(each.certified), f"{each.excluded_share:.3%}", f"{each.runs:,}"]
        for name, each in results.items()
    ]
    title = f"The two robots, shielded, with the edge, at ε = {epsilon:g} ({seconds:.0f} s)"
    show(title, ["set of", "certified", "excluded", "runs"], rows)


if __name__ == "__main__":
    run_parts({"worst-case": worst_case, "training": training, "robots": robots})
