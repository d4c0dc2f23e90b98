"""The chart of when runs failed."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harness.jobs.certification.late_failures import last_steps
from harness.jobs.certification.result import Result
from harness.reports.palette import DASHES, LINES
from harness.reports.style import styled

_MOST_BARS = 50


def failure_times(results: Mapping[str, Result]) -> Figure | None:
    """Each tester's failures against the step. None if no failure has a step to show."""
    counts = {name: each.failures_by_step for name, each in results.items()}
    shown = {name: each for name, each in counts.items() if each and len(each) > 1 and any(each)}
    return _figure(shown) if shown else None


@styled
def _figure(counts: Mapping[str, list[int]]) -> Figure:
    horizon = len(next(iter(counts.values())))
    # Counted back from the horizon, so that only the first bar can be narrower than the rest.
    edges = np.r_[0, np.arange(horizon, 0, -math.ceil(horizon / _MOST_BARS))[::-1]]
    figure = Figure(figsize=(6.4, 2.8))
    axes = figure.add_subplot()
    late = horizon - last_steps(horizon) + 0.5, horizon + 0.5
    axes.axvspan(*late, color="black", alpha=0.08, linewidth=0, label="the last steps")
    for index, (name, each) in enumerate(counts.items()):
        heights = np.add.reduceat(each, edges[:-1]) / np.diff(edges)
        look = {"color": LINES[index % len(LINES)], "linestyle": DASHES[index % len(DASHES)]}
        label = name if len(counts) > 1 else None
        axes.stairs(heights, edges + 0.5, fill=len(counts) == 1, linewidth=1.5, label=label, **look)
    axes.set(xlabel="step", ylabel="failing runs per step", xlim=(0.5, horizon + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=min(len(counts) + 1, 4))
    return figure
