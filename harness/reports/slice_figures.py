"""Figures of cuts through the sets."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from harness.jobs.certification.result import Result
from harness.jobs.study.loading import first_seed
from harness.reports.palette import REGIONS
from harness.reports.slices import Slice, by_influence, chosen_dimensions, dimension, typical_start
from harness.reports.style import styled
from harness.utils.arguments import checks_arguments
from harness.utils.errors import InputError

_PIXELS, _MAX_NAMED = 300, 6


@styled
@checks_arguments
def slices(
    result: Any,
    x: int | str | None = None,
    y: int | str | None = None,
    at: Mapping[str, float] | None = None,
    *,
    zoom: bool = True,
) -> Figure:
    """A cut through each set of a `Result`, `Consensus` or `Study`.

    Args:
        result: What to draw.
        x: The dimension to draw across, by name or index. By default, one of the leading pair.
        y: The one to draw upward.
        at: Values of the others, by name. By default, those of a typical start.
        zoom: Draw only the part of the box in which something is excluded.

    Returns:
        The figure.

    Raises:
        InputError: A dimension is unknown or pinned, or `at` is outside the box.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "cbf", epsilon=0.01)
        >>> harness.plots.slices(result, "px", "v1x", at={"py": 0}).savefig("slice.png")
    """
    results = first_seed(result)
    domain = next(iter(results.values())).system.domain
    dims = chosen_dimensions(list(results.values()), x, y)
    state = typical_start(list(results.values()), dims).copy()
    for name, value in (at or {}).items():
        state[dimension(domain, name)] = value
    if not domain.in_box(state[None])[0]:
        raise InputError(f"at={at} is outside the state box")
    cut = Slice.whole(domain, dims, state)
    cut = zoomed(cut, list(results.values())) if zoom else cut

    columns = min(len(results), 3)
    rows = -(-len(results) // columns)
    figure = Figure(
        figsize=(max(3.4 * columns, 6.4), (3.3 if len(dims) == 2 else 1.3) * rows + 0.8)
    )
    for index, (name, each) in enumerate(results.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw_slice(axes, each, cut)
        axes.set_title(fill(name if each.certified else f"{name}: not certified", 36), fontsize=10)
    figure.suptitle(
        held_at(list(results.values()), dims, state, int(13 * figure.get_figwidth())), fontsize=10
    )
    add_slice_legend(figure, next(iter(results.values())))
    return figure


def held_at(results: Sequence[Result], dims: list[int], state: np.ndarray, width: int) -> str:
    """The values of the other variables; of many, those with most influence."""
    domain = results[0].system.domain
    others = [dim for dim in range(domain.dimensions) if dim not in dims]
    if len(others) > _MAX_NAMED:
        others = [dim for dim in dict.fromkeys([*by_influence(results), *others]) if dim in others]
    values = [
        f"{domain.names[dim]}\u00a0=\u00a0{state[dim]:.3g}\u00a0{domain.units[dim]}".strip()
        for dim in others
    ]
    more = [f"and {len(values) - _MAX_NAMED} more"] * (len(values) > _MAX_NAMED)
    return fill(",  ".join([*values[:_MAX_NAMED], *more]), width)


def zoomed(cut: Slice, results: Sequence[Result]) -> Slice:
    states = cut.states(100)
    held = np.logical_and.reduce([result.safe_set.contains(states) for result in results])
    if held.all():
        return cut
    points = states[~held][:, cut.dims]
    low, high = cut.limits.T
    # The same fraction of each axis, so that a circle stays round.
    half = (
        0.8 * np.clip((np.ptp(points, axis=0) / (high - low)).max(), 0.05, 1 / 1.6) * (high - low)
    )
    centre = ((points.min(axis=0) + points.max(axis=0)) / 2).clip(low + half, high - half)
    return Slice(cut.dims, cut.at, np.array([centre - half, centre + half]).T)


def draw_slice(axes: Axes, result: Result, cut: Slice) -> None:
    domain, theory = result.system.domain, result.system.theory
    states, is_line = cut.states(_PIXELS), len(cut.dims) == 1
    in_c = domain.supports(states) & ~domain.admits(states)
    regions = np.where(in_c, 2, ~result.safe_set.contains(states)).reshape(-1, _PIXELS)
    colours = ListedColormap([REGIONS[name] for name in ("safe", "excluded", "failure")])
    extent: Any = [*cut.limits.ravel(), *([0, 1] if is_line else [])]
    look: Any = {"origin": "lower", "extent": extent}
    axes.imshow(
        regions, cmap=colours, vmin=0, vmax=2, aspect="auto", interpolation="nearest", **look
    )
    if theory is not None:
        values = theory.at(domain, states).reshape(-1, _PIXELS).repeat(1 + is_line, axis=0)
        if values.min() < 0 < values.max():
            in_failure_set = (regions == 2).repeat(1 + is_line, axis=0)
            values = np.ma.masked_where(in_failure_set, values)
            axes.contour(values, [0], colors=REGIONS["theory"], linewidths=1.2, **look)
    axes.set_xlabel(domain.label(cut.dims[0]))
    if is_line:
        axes.set(yticks=[], ylim=(0.25, 0.75))  # as far as the contour reaches
    else:
        axes.set_ylabel(domain.label(cut.dims[1]))
        axes.set_box_aspect(1)


def add_slice_legend(figure: Figure, result: Result) -> None:
    labels = {"safe": "in the set", "excluded": "excluded", "failure": "failure set"}
    handles: list[Any] = [Patch(fc=REGIONS[key], label=label) for key, label in labels.items()]
    if result.system.theory is not None:
        handles.append(Line2D([], [], color=REGIONS["theory"], lw=1.2, label="theory's boundary"))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
