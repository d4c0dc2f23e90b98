"""Matplotlib figures of a `Result`, `Consensus` or `Study`."""

from harness.reports.boundary_figure import boundaries
from harness.reports.figures import (
    convergence,
    counterexample,
    cross_failures,
    save_figures,
    trade_off,
)
from harness.reports.rate_figures import failure_map, failure_rates, influence
from harness.reports.slice_figures import slices

__all__ = [
    "boundaries",
    "convergence",
    "counterexample",
    "cross_failures",
    "failure_map",
    "failure_rates",
    "influence",
    "save_figures",
    "slices",
    "trade_off",
]
