"""The picture that a report opens with."""

from collections.abc import Mapping
from dataclasses import replace
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from harness.jobs.certification.result import Result
from harness.jobs.consensus.result import Consensus
from harness.jobs.study.loading import first_seed
from harness.reports.palette import DASHES, LINES, REGIONS
from harness.reports.slice_figures import held_at, zoomed
from harness.reports.slices import Slice, chosen_dimensions, typical_start
from harness.reports.style import styled
from harness.safe_sets.learned_set import LearnedSet
from harness.utils.arguments import checks_arguments

_PIXELS, _RUNS_TO_CHOOSE_FROM = 300, 200
_SMALL_RUN = 0.15  # of the picture


@styled
@checks_arguments
def boundaries(result: Any, x: int | str | None = None, y: int | str | None = None) -> Figure:
    """Where each tester's set ends, on one cut, with the run that breaks a consensus if any does.

    Args:
        result: A `Result`, `Consensus` or `Study`. Of a study, the comparison that decides it.
        x: The dimension to draw across, by name or index.
        y: The one to draw upward.

    Returns:
        The figure.

    Raises:
        InputError: A dimension is unknown or pinned.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> figure = harness.plots.boundaries(harness.quantify(system, "cbf", epsilon=0.01))
        >>> figure.axes[0].get_xlabel()
        'px (m)'
    """
    shown = getattr(result, "headline", result)
    results = first_seed(shown)
    domain = next(iter(results.values())).system.domain
    dims = chosen_dimensions(list(results.values()), x, y)
    source, run = _breaking_run(shown, dims) if isinstance(shown, Consensus) else ("", None)
    at = typical_start(list(results.values()), dims) if run is None else run[0]
    cut = zoomed(Slice.whole(domain, dims, at), list(results.values()))
    figure = Figure(figsize=(5.4, 6.2 if len(dims) == 2 else 2.6))
    axes = figure.add_subplot(xlabel=domain.label(dims[0]))
    handles = _draw_boundaries(axes, results, cut)
    if len(dims) == 2:
        axes.set_ylabel(domain.label(dims[1]))
    if run is not None:
        handles += _draw_run(axes, run[:, dims], fill(source, 26))
        _magnify_if_small(axes, results, cut, run[:, dims])
        setters: Any = axes.set_xlim, axes.set_ylim
        for limit, (low, high), end in zip(setters, cut.limits, run[-1, dims], strict=False):
            room = (high - low) / 30  # a free run may fail beyond the box
            limit(
                np.clip(end - room, low - 15 * room, low),
                np.clip(end + room, high, high + 15 * room),
            )
    axes.set_title(held_at(list(results.values()), dims, at, 76), fontsize=9)
    figure.legend(
        handles, [each.get_label() for each in handles], loc="outside lower center", ncols=2
    )
    return figure


def _draw_boundaries(axes: Axes, results: Mapping[str, Result], cut: Slice) -> list[Any]:
    domain, states = next(iter(results.values())).system.domain, cut.states(_PIXELS)
    across = states[:_PIXELS, cut.dims[0]]
    grid = across, states[::_PIXELS, cut.dims[1]] if len(cut.dims) == 2 else np.array([0.0, 1.0])

    def on_grid(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, _PIXELS).repeat(3 - len(cut.dims), axis=0).astype(float)

    admitted = domain.admits(states)
    outside = {name: _beyond(each, states, admitted) for name, each in results.items()}
    axes.contourf(
        *grid, on_grid(np.max(list(outside.values()), axis=0)), [-np.inf, 0], colors=REGIONS["safe"]
    )
    label, rest = ("in every set", "not in all") if len(results) > 1 else ("in the set", "excluded")
    handles: list[Any] = [
        Patch(fc=REGIONS["safe"], label=label),
        Patch(fc="white", ec="#999999", label=rest),
    ]
    if (in_c := domain.supports(states) & ~admitted).any():
        axes.contourf(
            *grid,
            gaussian_filter(on_grid(in_c), 1),
            [0.5, 2],
            colors=REGIONS["failure"],
            zorder=1.9,
        )
        handles.append(Patch(fc=REGIONS["failure"], label="already failed"))
    for index, (name, values) in enumerate(outside.items()):
        colour, dashes = LINES[index % len(LINES)], DASHES[index % len(DASHES)]
        if values.min() < 0 < values.max():
            axes.contour(
                *grid,
                on_grid(values),
                [0],
                colors=colour,
                linestyles=dashes,
                linewidths=2,
                zorder=1.8,
            )
        label = (
            f"edge of the set of '{name}'" if results[name].certified else f"'{name}' has no set"
        )
        handles.append(
            Line2D([], [], color=colour, linestyle=dashes, linewidth=2, label=fill(label, 26))
        )
    axes.set(xlim=cut.limits[0], ylim=cut.limits[1] if len(cut.dims) == 2 else (0, 1))
    axes.yaxis.set_visible(len(cut.dims) == 2)
    return handles


def _draw_run(axes: Axes, run: np.ndarray, label: str) -> list[Any]:
    x, y = run.T if run.shape[1] == 2 else (run[:, 0], np.full(len(run), 0.5))
    axes.plot(x[-1], y[-1], "X", color="black", markersize=9, markeredgecolor="white", zorder=3)
    return axes.plot(
        x, y, "o-", color="black", linewidth=1.2, markevery=[0], markersize=5, label=label
    )


def _magnify_if_small(
    axes: Axes, results: Mapping[str, Result], cut: Slice, run: np.ndarray
) -> None:
    spans = np.diff(cut.limits)[:, 0]
    if len(cut.dims) < 2 or (share := (np.ptp(run, axis=0) / spans).max()) > _SMALL_RUN:
        return
    centre, half = (run.min(axis=0) + run.max(axis=0)) / 2, max(0.9 * share, 0.02) * spans
    is_left = centre[0] < cut.limits[0].mean()
    inset = axes.inset_axes((0.63 if is_left else 0.02, 0.63, 0.35, 0.35), xticks=[], yticks=[])
    _draw_boundaries(
        inset, results, replace(cut, limits=np.array([centre - half, centre + half]).T)
    )
    _draw_run(inset, run, "")
    inset.spines[:].set_visible(True)
    axes.indicate_inset_zoom(inset, edgecolor="black", alpha=0.4)


def _beyond(result: Result, states: np.ndarray, admitted: np.ndarray) -> np.ndarray:
    """Negative in the set. For a learned one this is smooth, so its contour is too."""
    safe_set = result.safe_set
    if not isinstance(safe_set, LearnedSet) or safe_set.network is None:
        return np.where(safe_set.contains(states), -1.0, 1.0)
    values = (safe_set.scores(states) - safe_set.threshold).clip(-9, 9)
    return np.where(admitted, values, np.abs(values) + 1e-6)


def _breaking_run(comparison: Consensus, dims: list[int]) -> tuple[str, np.ndarray | None]:
    """A run that failed from another tester's set, and that its own tester's set excludes."""
    crossed = [check for check in comparison.cross_checks if check.owner != check.tester]
    for checks in (crossed, comparison.challenges or []):
        above = [each for each in checks if each.standing == "above" and len(each.counterexamples)]
        if not above:
            continue
        check = max(above, key=lambda each: each.worst.low)
        traces = check.counterexamples.traces.first(_RUNS_TO_CHOOSE_FROM)
        scale = comparison.system.domain.scale[dims]
        lengths = np.linalg.norm((traces.last_states - traces.starts)[:, dims] / scale, axis=1)
        own = comparison.results.get(check.tester)
        is_foreseen = (
            ~own.safe_set.contains(traces.starts) if own else np.ones(len(traces), dtype=bool)
        )
        candidates = np.flatnonzero(is_foreseen) if is_foreseen.any() else np.arange(len(traces))
        typical = candidates[np.argsort(lengths[candidates])[len(candidates) // 2]]
        where = f"the set of '{check.owner}'" if checks is crossed else check.owner
        return f"'{check.tester}' makes a run from {where} fail (✖)", traces.run(typical)[0]
    return "", None
