"""Charts of rates, searches and single runs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from harness.domain.domain import Domain
from harness.jobs.certification.result import Result
from harness.jobs.replay.replay import Counterexample
from harness.jobs.study.loading import (
    comparisons_in,
    counterexample_groups,
    find_counterexample,
    first_seed,
)
from harness.reports.boundary_figure import boundaries
from harness.reports.palette import DASHES, LINES, STANDINGS
from harness.reports.rate_figures import MAX_LEADING, failure_map, failure_rates, influence
from harness.reports.slice_figures import slices
from harness.reports.slices import leading_pair, shared_influence
from harness.reports.style import styled
from harness.safe_sets.influence import leading
from harness.storage.folder import Folder, make_folder
from harness.utils.arguments import checks_arguments
from harness.utils.errors import InputError
from harness.utils.percentages import (
    bound,
)

_MAX_PANELS = 15


@styled
def cross_failures(result: Any) -> Figure:
    """Each tester's failure rate on each set.

    Args:
        result: A `Consensus`, or a `Study`, whose first comparison is drawn.

    Returns:
        The figure.

    Raises:
        InputError: The result compares no testers.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.consensus(system, {"a": "cbf", "b": "random"}, epsilon=0.05)
        >>> harness.plots.cross_failures(result).savefig("matrix.png")
    """
    if not comparisons_in(result):
        raise InputError("a cross-failure matrix needs a consensus or a study")
    comparison = comparisons_in(result)[0]
    names = list(comparison.results)
    figure = Figure(figsize=(max(1.7 * len(names) + 1.6, 5.4), 0.85 * len(names) + 1.5))
    axes = figure.add_subplot()
    checks = {(check.owner, check.tester): check for check in comparison.cross_checks}
    for row, owner in enumerate(names):
        for column, tester in enumerate(names):
            text, colour = "no certified set", "white"
            if check := checks.get((owner, tester)):
                text, colour = str(check.worst).replace(" ", "\n", 1), STANDINGS[check.standing]
            axes.add_patch(
                Rectangle((column - 0.48, row - 0.46), 0.96, 0.92, fc=colour, ec="#CCCCCC")
            )
            axes.text(column, row, text, ha="center", va="center", fontsize=9)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(names) - 0.5, -0.5))
    axes.set(xlabel="tested by", ylabel="set certified against")
    axes.set_xticks(range(len(names)), names, parse_math=False)
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    labels = {
        "within": f"at most {comparison.tolerance:g}",
        "undecided": "undecided",
        "above": "above it",
    }
    handles = [Patch(fc=STANDINGS[key], ec="#CCCCCC", label=label) for key, label in labels.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    axes.set_title("Failure rate [interval]", fontsize=10)
    return figure


@styled
def convergence(result: Any) -> Figure:
    """How much each search had excluded, against the runs it had used.

    Args:
        result: A `Result`, `Consensus` or `Study`.

    Returns:
        The figure.

    Raises:
        InputError: The result has no safe set.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "cbf", epsilon=0.01)
        >>> harness.plots.convergence(result).savefig("search.png")
    """
    figure = Figure(figsize=(6.4, 3.6))
    axes = figure.add_subplot()
    results = first_seed(result)
    lines = []
    for index, each in enumerate(results.values()):
        counts_cells = each.method == "cover" and len(each.history)
        last = each.history[-1, 1] if counts_cells else each.excluded_share
        runs, shares = np.vstack([each.history, [each.runs, last]]).T
        look: Any = {"color": LINES[index % len(LINES)], "linestyle": DASHES[index % len(DASHES)]}
        lines += axes.step(runs, shares, where="post", **look)
        axes.plot(runs[-1], shares[-1], "o" if each.certified else "x", color=look["color"])
    is_cover = all(each.method == "cover" for each in results.values())
    axes.set(
        xlabel="runs   (● certified, × not)",
        ylabel="grid cells pruned" if is_cover else "share excluded",
    )
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(lines, list(results))
    return figure


@styled
def trade_off(result: Any) -> Figure:
    """The failure rate measured for nested learned sets, against the fraction of starts kept.

    Args:
        result: A `Result`, `Consensus` or `Study`.

    Returns:
        The figure.

    Raises:
        InputError: It has no certified learned set.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "cbf", epsilon=0.01)
        >>> harness.plots.trade_off(result).savefig("trade-off.png")
    """
    results = {name: each for name, each in first_seed(result).items() if len(each.trade_off)}
    if not results:
        raise InputError("a trade-off needs a certified set of method 'learned'")
    figure = Figure(figsize=(6.4, 3.8))
    axes, handles = figure.add_subplot(), list[Any]()
    for index, (name, each) in enumerate(results.items()):
        colour, rows = LINES[index % len(LINES)], each.trade_off
        shares, rates, highs = np.array([[row.share, row.rate, row.high] for row in rows]).T
        axes.fill_between(shares, rates, highs, color=colour, alpha=0.15, linewidth=0)
        handles += axes.plot(shares, rates, color=colour, marker=".", label=name)
        row = next(row for row in rows if row.certified)
        axes.plot(row.share, row.rate, "*", color=colour, markersize=14, clip_on=False)
    epsilon = next(iter(results.values())).settings["epsilon"]
    handles.append(
        axes.axhline(epsilon, color="black", linestyle=":", label=f"the bound, {bound(epsilon)}")
    )
    handles.append(Line2D([], [], color="black", marker="*", linestyle="", label="certified"))
    handles.append(Patch(fc="black", alpha=0.15, label="up to the upper limit"))
    axes.set_yscale("symlog", linthresh=epsilon / 10, linscale=0.3)
    rate = next(iter(results.values())).trade_off.rate_name
    axes.set(xlabel="share of the starts kept", ylabel=f"{rate} in the set")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(handles=handles, labels=[each.get_label() for each in handles])
    return figure


@styled
@checks_arguments
def counterexample(result: Any, number: int = 0) -> Figure:
    """Every state value along a stored failing run.

    Args:
        result: A result of any kind that holds failing runs.
        number: Which of them, from 0.

    Returns:
        The figure. Of more than 15 dimensions, it has those with most influence on failure, then
        those that moved most.

    Raises:
        InputError: There is no such run, or it is a function's and has no states.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> len(harness.plots.counterexample(harness.falsify(system, "cbf")).axes)
        6
    """
    group, run = find_counterexample(result, number)
    if not run.has_steps:
        raise InputError("this run was made by a function, so it has no states to draw")
    return run_figure(run, group.system.domain, leading_variables(result))


@checks_arguments
def save_figures(result: Any, folder: Folder, suffix: str = "png") -> list[Path]:
    """Write each figure that a result has.

    Args:
        result: A `Result`, `Consensus` or `Study`.
        folder: Where to.
        suffix: "png" or "pdf".

    Returns:
        The files.

    Raises:
        InputError: The suffix is another, or the result has no safe set.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = harness.quantify(system, "cbf", epsilon=0.01)
        >>> harness.plots.save_figures(result, "figures")[0].name
        'boundaries.png'
    """
    if suffix not in ("png", "pdf"):
        raise InputError(f"suffix must be 'png' or 'pdf', not {suffix!r}")
    plots: list[Callable[..., Figure]] = [boundaries, slices, convergence]
    plots += [trade_off] * any(len(each.trade_off) for each in first_seed(result).values())
    if leading_variables(result):
        plots += [influence, failure_rates]
        plots += [failure_map] * (len(leading_pair(list(first_seed(result).values()))) == 2)
    plots += [cross_failures] if comparisons_in(result) else []
    plots += (
        [counterexample]
        if any(len(group.stored.traces.states) for group in counterexample_groups(result))
        else []
    )
    paths = [make_folder(folder) / f"{plot.__name__}.{suffix}" for plot in plots]
    for plot, path in zip(plots, paths, strict=True):
        plot(result).savefig(path, dpi=200)
    return paths


def leading_variables(stored: Any) -> list[str]:
    """The variables with most influence. A falsification has no set, and so has none."""
    if not isinstance(stored, Result) and not comparisons_in(stored):
        return []
    results = first_seed(getattr(stored, "headline", stored)).values()
    return list(leading(shared_influence(list(results)), MAX_LEADING))


def telling_dimensions(run: Counterexample, domain: Domain, first: Sequence[str] = ()) -> list[int]:
    """All of the state; or where there are too many to draw, `first` and those that moved most."""
    names = domain.names[: domain.state_size]
    moved = (np.ptp(run.states, axis=0) / domain.scale)[: len(names)]
    named = [names.index(name) for name in first if name in names and len(names) > _MAX_PANELS]
    others = [dim for dim in np.argsort(-moved, kind="stable").tolist() if dim not in named]
    return [*named, *sorted(others[: _MAX_PANELS - len(named)])]


@styled
def run_figure(run: Counterexample, domain: Domain, first: Sequence[str] = ()) -> Figure:
    dims = telling_dimensions(run, domain, first)
    columns = min(len(dims), 3 if len(dims) != 4 else 2)
    rows = -(-len(dims) // columns)
    figure = Figure(figsize=(max(2.8 * columns, 5), 1.8 * rows + 0.6))
    figure.set_layout_engine("constrained", wspace=0.08, hspace=0.08)
    for place, dim in enumerate(dims, 1):
        axes, values = figure.add_subplot(rows, columns, place), run.states[:, dim]
        axes.plot(values, color=LINES[0], marker="." if len(values) < 30 else "")
        axes.plot(len(values) - 1, values[-1], "X", color=LINES[1], markersize=8)
        axes.set_title(domain.label(dim), loc="left", fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(axis="y", useOffset=False)
    some = f"; {len(dims)} of {domain.state_size} variables" * (len(dims) < domain.state_size)
    figure.supxlabel(f"step   (✖ failure{some})", fontsize=10)
    return figure
