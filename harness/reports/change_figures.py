"""Pictures of where a new version got worse and where better, and of a pair of runs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from harness.domain.domain import Domain
from harness.jobs.compare.change import Change
from harness.jobs.compare.pairs import NEW, Pairs
from harness.jobs.compare.regression import Regression
from harness.reports.palette import LINES
from harness.reports.style import styled

_BETTER, _WORSE, _SAME, _REGION = LINES[0], LINES[1], "#B9C0C9", "#FBE0C6"
_KINDS = (0, "same", ".", _SAME), (-1, "better", "v", _BETTER), (1, "worse", "^", _WORSE)
_MOST_POINTS, _MOST_PANELS, _BINS = 3000, 4, 8
_SHADED_NODES, _SHADED_STARTS = 120, 20


@styled
def where_it_changed(change: Change) -> Figure:
    """The pairs behind the verdict, seen along the two dimensions that tell most."""
    domain, pairs = change.systems[NEW].domain, change.pairs
    dims = _dimensions(pairs, change.regressions[:1])
    figure = Figure(figsize=(5, 4.3))
    axes = figure.add_subplot()
    _scatter(axes, domain, pairs, dims)
    for regression in change.regressions:
        _shade(axes, regression, dims)
    shaded = [Patch(color=_REGION, label="a region that got worse")] * bool(change.regressions)
    figure.legend(handles=[*axes.lines, *shaded], loc="outside lower center", ncols=2)
    return figure


@styled
def region_figure(regression: Regression) -> Figure:
    """The fresh pairs that confirmed it."""
    figure, domain, pairs = Figure(figsize=(4.2, 3.4)), regression.domain, regression.pairs
    _scatter(figure.add_subplot(), domain, pairs, _dimensions(pairs, [regression]))
    figure.legend(loc="outside lower center", ncols=2, handletextpad=0.1)
    return figure


@styled
def pair_figure(old: np.ndarray, new: np.ndarray, domain: Domain, dims: Sequence[int]) -> Figure:
    """Two runs' states, in the first few of `dims`."""
    dims = dims[:_MOST_PANELS]
    columns = min(len(dims), 2)
    figure = Figure(figsize=(5, 3.4))
    for place, dim in enumerate(dims, 1):
        axes = figure.add_subplot(-(-len(dims) // columns), columns, place)
        axes.plot(old[:, dim], "--", color=_BETTER, label="old")
        axes.plot(new[:, dim], color=_WORSE, label="new")
        axes.plot(len(new) - 1, new[-1, dim], "X", color=_WORSE, markersize=8, label="failure")
        axes.set_title(domain.label(dim), loc="left", fontsize=9)
        axes.set_xlabel("step" * (place > len(dims) - columns))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=3)
    return figure


def _scatter(axes: Axes, domain: Domain, pairs: Pairs, dims: list[int]) -> None:
    shown = np.arange(len(pairs)) < _MOST_POINTS  # alike for all kinds, so densities compare
    for layer, (change, word, marker, colour) in enumerate(_KINDS, 1):
        is_of_kind = pairs.changes == change
        points = _points(pairs.starts[is_of_kind & shown], dims)
        label = f"{word} ({is_of_kind.sum():,})"
        axes.plot(*points, marker, color=colour, markersize=4, zorder=layer, label=label)
    axes.locator_params(nbins=5)
    axes.set_xlabel(domain.label(dims[0]))
    if len(dims) > 1:
        axes.set_ylabel(domain.label(dims[1]))
    else:
        axes.set_yticks([])


def _shade(axes: Axes, regression: Regression, dims: list[int]) -> None:
    """Where its rules can be met, with the other variables as in some of its own starts."""
    low, high = regression.domain.low, regression.domain.high
    across = np.linspace(low[dims[0]], high[dims[0]], _SHADED_NODES)
    up = np.linspace(low[dims[1]], high[dims[1]], _SHADED_NODES) if len(dims) > 1 else [0, 1]
    grid = np.stack(np.meshgrid(across, up), axis=-1)
    is_met = np.zeros(grid.shape[:2], dtype=bool)
    for start in regression.pairs.starts[:_SHADED_STARTS]:
        states = np.tile(start, (is_met.size, 1))
        states[:, dims] = grid.reshape(-1, 2)[:, : len(dims)]
        is_met |= regression.region.contains(states).reshape(is_met.shape)
    axes.contourf(across, up, is_met, [0.5, 1.5], colors=_REGION, zorder=0.5)


def _points(starts: np.ndarray, dims: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """With one dimension, they are spread out in their order."""
    across = starts[:, dims[1]] if len(dims) > 1 else np.linspace(0, 1, len(starts))
    return starts[:, dims[0]], across


def _dimensions(pairs: Pairs, regressions: list[Regression]) -> list[int]:
    """The dimensions to draw: those in the first rules, then those where changes cluster most."""

    def unevenness(dim: int) -> float:
        changes = pairs.changes[np.argsort(pairs.starts[:, dim], kind="stable")]
        parts = np.array_split(changes, _BINS)
        return sum(np.var([(part == kind).sum() for part in parts]) for kind in (-1, 1))

    named = [dim for each in regressions for dim in each.dims]
    varied = np.flatnonzero(np.ptp(pairs.starts, axis=0)).tolist() or [0]
    return list(dict.fromkeys([*named, *sorted(varied, key=unevenness, reverse=True)]))[:2]
