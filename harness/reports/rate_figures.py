"""Figures of what decides failure."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from harness.jobs.certification.result import Result
from harness.jobs.study.loading import first_seed
from harness.reports.palette import DASHES, LINES, OUTCOMES, REGIONS, RISK_SCALE
from harness.reports.rates import Rates
from harness.reports.slices import chosen_dimensions, dimension, shared_influence
from harness.reports.style import styled
from harness.safe_sets.influence import leading
from harness.safe_sets.start_sample import StartSample
from harness.utils.arguments import as_list, checks_arguments
from harness.utils.errors import InputError

MAX_LEADING = 6
_MAX_BARS = 8
_RUNS_ON_A_MAP, _LEAST_OF_EACH_OUTCOME, _RUNS_IN_A_ROW = 500, 60, 300
_MARKERS: dict[bool, Any] = {
    False: {"marker": "o", "s": 7, "color": OUTCOMES["passed"], "linewidths": 0},
    True: {"marker": "x", "s": 11, "color": OUTCOMES["failed"], "linewidths": 0.8},
}


@styled
def influence(result: Any) -> Figure:
    """Each variable's share of `result.influence`, as bars.

    Args:
        result: A `Result`, `Consensus` or `Study`. Of a study, the comparison that decides it.

    Returns:
        The figure. Of more than 8 variables, the least are summed.

    Raises:
        InputError: No variable is known to matter.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.plots.influence(harness.quantify(system, "cbf", epsilon=0.01)).savefig("i.png")
    """
    results = explained(result)
    names = list(shared_influence(list(results.values())))
    groups = [[name] for name in names]
    if len(names) > _MAX_BARS:
        groups[_MAX_BARS - 1 :] = [names[_MAX_BARS - 1 :]]
    figure = Figure(figsize=(4.2, 0.9 + len(groups) * (0.22 + 0.12 * len(results))))
    axes, height, bars = figure.add_subplot(), 0.8 / len(results), list[Any]()
    for index, each in enumerate(results.values()):
        shares = [sum(each.influence[name] for name in group) for group in groups]
        rows = np.arange(len(groups)) - 0.4 + (index + 0.5) * height
        bars.append(axes.barh(rows, shares, 0.9 * height, color=LINES[index % len(LINES)]))
        axes.bar_label(bars[-1], fmt="{:.0%}", padding=3, fontsize=9 if len(results) == 1 else 7)
    labels = [group[0] if len(group) == 1 else f"{len(group)} others" for group in groups]
    axes.set_yticks(range(len(groups)), [fill(each, 24) for each in labels], parse_math=False)
    axes.set(xlabel="share of the influence", ylim=(len(groups) - 0.5, -0.5), xmargin=0.14)
    axes.xaxis.set_major_formatter(_percent_ticks())
    axes.tick_params(axis="y", length=0)
    if len(results) > 1:
        figure.legend(
            bars, [fill(name, 22) for name in results], loc="outside lower center", ncols=2
        )
    return figure


@styled
def failure_rates(result: Any, variables: Sequence[int | str] | None = None) -> Figure:
    """The failure rate along each leading variable, over all the starts, with the real runs.

    A line is the risk model's mean among the starts that have that value. Points with intervals
    are runs drawn from all the starts. The rows beneath are runs of any kind.

    Args:
        result: A `Result`, `Consensus` or `Study`. Of a study, the comparison that decides it.
        variables: By name or index. By default, those with most influence.

    Returns:
        The figure.

    Raises:
        InputError: A variable is unknown or pinned, or none is known to matter.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "cbf", epsilon=0.01)
        >>> harness.plots.failure_rates(result, ["px", "v1x"]).savefig("rates.png")
    """
    results = explained(result)
    domain = next(iter(results.values())).system.domain
    if variables is None:
        variables = list(leading(shared_influence(list(results.values())), MAX_LEADING))
    given = (
        [variables] if isinstance(variables, str) else as_list("variables", variables, lambda v: v)
    )
    dims = [dimension(domain, each) for each in given or []]
    if not dims or not domain.width[dims].all():
        raise InputError("variables must name one dimension or more, and none that is pinned")
    return profile_figure(Rates.of_each(results), dims)


@styled
@checks_arguments
def failure_map(result: Any, x: int | str | None = None, y: int | str | None = None) -> Figure:
    """The failure rate over two variables, as the others vary over all the starts, with real runs.

    Args:
        result: A `Result`, `Consensus` or `Study`. Of a study, the comparison that decides it.
        x: The dimension to draw across, by name or index. By default, one of the leading pair.
        y: The one to draw upward.

    Returns:
        The figure. Its colours are the risk model's; with no model, the share that is excluded.

    Raises:
        InputError: A dimension is unknown or pinned, there is only one, or none is known to matter.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "cbf", epsilon=0.01)
        >>> harness.plots.failure_map(result).axes[0].get_ylabel()
        'py (m)'
    """
    results = explained(result)
    if len(dims := chosen_dimensions(list(results.values()), x, y)) < 2:
        raise InputError("a map needs two dimensions that are not pinned; use failure_rates")
    rates = Rates.of_each(results)
    return map_figure(rates, dims, list(rates))


def explained(stored: Any) -> dict[str, Result]:
    """The results whose influence is known, by tester."""
    results = first_seed(getattr(stored, "headline", stored))
    if not (known := {name: each for name, each in results.items() if each.influence}):
        raise InputError(
            "no variable is known to matter: no run failed or all did, the set is a predicate, or "
            "the result is from an older release and its starts cannot be drawn"
        )
    return known


@styled
def profile_figure(rates: Mapping[str, Rates], dims: list[int], only: int | None = None) -> Figure:
    """A panel for each of `dims`, on one scale. For a page, `only` one of them, with no legend."""
    top, legend, dims = _top(rates, dims), only is None, dims if only is None else [only]
    rows, columns = _grid(len(dims))
    figure = Figure(figsize=(max(3.1 * columns, 5.6 * legend), 2.9 * rows + 0.7 * legend))
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[4, 1] * rows)
    for place, dim in enumerate(dims):
        row, column = divmod(place, columns)
        axes = figure.add_subplot(grid[2 * row, column], ylim=(-0.02 * top, top))
        _draw_profiles(axes, list(rates.values()), dim)
        _draw_rows(figure.add_subplot(grid[2 * row + 1, column], sharex=axes), rates, dim)
    if legend:
        _add_profile_legend(figure, rates)
    return figure


@styled
def map_figure(rates: Mapping[str, Rates], dims: list[int], shown: list[str]) -> Figure:
    """A map for each of `shown`. All of `rates` share one range and one scale of colours."""
    spans = np.array([[each.limits_of_the_risk(dim) for dim in dims] for each in rates.values()])
    limits = np.c_[spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)]
    cells = {name: each.over(dims, limits) for name, each in rates.items()}
    highest = max(np.nan_to_num(means).max() for _, means in cells.values())
    colours = LinearSegmentedColormap.from_list("risk", RISK_SCALE).with_extremes(bad="#E4E7EB")
    look: Any = {"cmap": colours, "norm": Normalize(0, max(highest, 1e-6)), "rasterized": True}
    rows, columns = _grid(len(shown))
    figure = Figure(figsize=(3.5 * columns + 1, 3.5 * rows + 0.5))
    for place, name in enumerate(shown, 1):
        axes, (edges, means), each = (
            figure.add_subplot(rows, columns, place),
            cells[name],
            rates[name],
        )
        mesh = axes.pcolormesh(*edges, means.T, **look)
        _scatter_runs(axes, each, dims, limits)
        axes.set(xlim=limits[0], ylim=limits[1], box_aspect=1)
        axes.set(xlabel=each.domain.label(dims[0]), ylabel=each.domain.label(dims[1]))
        axes.locator_params(nbins=5)
        axes.set_title(fill(name, 36) * (len(rates) > 1), fontsize=10)
    label = "share excluded" if each.risks is None else "failure rate, by the model"
    figure.colorbar(mesh, ax=figure.axes, label=label, format=_percent_ticks(), shrink=0.85 / rows)
    if any(len(each.fair_runs) + len(each.chosen_runs) for each in rates.values()):
        handles = [axes.scatter([], [], **_MARKERS[failed] | {"s": 25}) for failed in (True, False)]
        figure.legend(handles, ["a run that failed", "passed"], loc="outside lower center", ncols=2)
    return figure


def _percent_ticks() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{100 * share:.6g}%")


def _grid(panels: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, 3)
    return -(-panels // columns), columns


def _top(rates: Mapping[str, Rates], dims: list[int]) -> float:
    """One scale for every panel, so that their slopes can be compared."""
    curves = [
        curve
        for each in rates.values()
        for dim in dims
        for curve in [*_curves(each, dim, len(rates) == 1).values(), each.as_run(dim)]
    ]
    return min(1.15 * max(1e-4, *(curve[1].max(initial=0) for curve in curves)), 1.02)


def _curves(rates: Rates, dim: int, is_alone: bool) -> dict[str, np.ndarray]:
    values, risks, excluded, _ = rates.along(dim)
    curves = {} if risks is None else {"model": np.array([values, risks])}
    if risks is None or (is_alone and rates.result.certified):
        curves["excluded"] = np.array([values, excluded])
    return curves


def _draw_profiles(axes: Axes, rates: list[Rates], dim: int) -> None:
    for index, each in enumerate(rates):
        for kind, curve in _curves(each, dim, len(rates) == 1).items():
            axes.plot(*curve, **_line(kind, index, len(rates)))
        values, measured, low, high = each.as_run(dim)
        colour = "black" if len(rates) == 1 else LINES[index % len(LINES)]
        errors = np.clip([measured - low, high - measured], 0, None)
        axes.errorbar(values, measured, errors, fmt="o", color=colour, ms=3.5, lw=0.9, zorder=3)
    axes.set_xlim(*rates[0].limits(dim))
    axes.yaxis.set_major_formatter(_percent_ticks())
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.tick_params(labelbottom=False)
    axes.grid(axis="y", color="#E4E7EB")


def _line(kind: str, index: int, count: int) -> dict[str, Any]:
    if kind == "excluded" and count == 1:
        return {"color": REGIONS["excluded"], "linestyle": "--", "linewidth": 1.5}
    return {"color": LINES[index % len(LINES)], "linestyle": DASHES[index % len(DASHES)], "lw": 2}


def _draw_rows(axes: Axes, rates: Mapping[str, Rates], dim: int) -> None:
    """Where runs failed, and where they passed."""
    rng = np.random.default_rng(0)
    for index, each in enumerate(rates.values()):
        for failed in (False, True):
            starts = [_starts(runs, failed) for runs in (each.fair_runs, each.chosen_runs)]
            values = np.concatenate(starts)[: _RUNS_IN_A_ROW // len(rates), dim]
            look = _MARKERS[failed] | {"s": 5, "alpha": 0.6, "rasterized": True}
            look |= {"color": LINES[index % len(LINES)]} if len(rates) > 1 else {}
            axes.scatter(values, failed + rng.uniform(-0.3, 0.3, len(values)), **look)
    axes.set(xlabel=each.domain.label(dim), ylim=(-0.55, 1.55))
    axes.set_yticks([0, 1], ["passed", "failed"], fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.spines["left"].set_visible(False)


def _starts(runs: StartSample, failed: bool) -> np.ndarray:
    return runs.starts[runs.marked == failed]


def _scatter_runs(axes: Axes, rates: Rates, dims: list[int], limits: np.ndarray) -> None:
    """Randomly drawn runs, and paler ones that the search chose, if an outcome is scarce."""

    def within(runs: StartSample, failed: bool) -> np.ndarray:
        points = _starts(runs, failed)[:, dims]
        return points[((limits[:, 0] <= points) & (points <= limits[:, 1])).all(axis=1)]

    runs = rates.fair_runs
    fair = [within(runs, failed) for failed in (False, True)]
    weights = [runs.weights[runs.marked == failed].max(initial=1) for failed in (False, True)]
    total = sum(len(points) * weight for points, weight in zip(fair, weights, strict=True))
    thinning = max(total / _RUNS_ON_A_MAP, *weights)
    for failed in (False, True):
        drawn = fair[failed][: round(len(fair[failed]) * weights[failed] / thinning)]
        others = np.concatenate([fair[failed][len(drawn) :], within(rates.chosen_runs, failed)])
        others = others[: max(_LEAST_OF_EACH_OUTCOME - len(drawn), 0)]
        axes.scatter(*drawn.T, **_MARKERS[failed], rasterized=True)
        axes.scatter(*others.T, **_MARKERS[failed], alpha=0.45, rasterized=True)


def profile_lines(rates: Mapping[str, Rates]) -> dict[str, dict[str, Any]]:
    """The style of each line, by its label."""
    labels = {"model": "failure rate, by the model", "excluded": "share excluded"}
    return {
        f"{name}: " * (len(rates) > 1) + labels[kind]: _line(kind, index, len(rates))
        for index, (name, each) in enumerate(rates.items())
        for kind in _curves(each, int(each.domain.width.argmax()), len(rates) == 1)
    }


def _add_profile_legend(figure: Figure, rates: Mapping[str, Rates]) -> None:
    handles = {
        fill(text, 40): Line2D([], [], **look) for text, look in profile_lines(rates).items()
    }
    if any(each.has_rates_as_run for each in rates.values()):
        label = "runs from all the starts, 95% interval"
        handles[label] = Line2D([], [], color="black", marker="o", markersize=3.5, linestyle="")
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=2)
