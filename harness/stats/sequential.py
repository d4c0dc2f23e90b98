"""Tests of a failure rate that may be repeated after every run, and so stop as soon as they know.

Each is Robbins's mixture test (1970): the likelihood ratio against ε, averaged over the rates on
one side of ε. If the true rate is not on that side, the ratio is a supermartingale, and by Ville's
inequality it ever reaches 1/β with probability at most β.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, betaincc, betaln

_PRIOR_MEAN = 3.0  # the rates that are averaged over have a mean of about this many times ε
_MOST_RUNS = 1e10


def is_shown_below(events: float, runs: float, epsilon: float, beta: float) -> bool:
    return _log_evidence(betainc, events, runs, epsilon) >= -np.log(beta)


def is_shown_above(events: float, runs: float, epsilon: float, beta: float) -> bool:
    return _log_evidence(betaincc, events, runs, epsilon) >= -np.log(beta)


def _log_evidence(side: np.ufunc, events: float, runs: float, epsilon: float) -> float:
    """The average is over a beta distribution that is cut at ε, so it has a closed form."""

    def log_mass(a: float, b: float) -> float:
        with np.errstate(divide="ignore"):
            return float(betaln(a, b) + np.log(side(a, b, epsilon)))

    weight = max(1 / (_PRIOR_MEAN * epsilon), 1)
    average = log_mass(1 + events, weight + runs - events) - log_mass(1, weight)
    return float(average - events * np.log(epsilon) - (runs - events) * np.log1p(-epsilon))


def runs_to_decide(runs: int, decides: Callable[[float], bool]) -> int | None:
    """About how many runs would decide a test. `decides(k)` tries k times the present counts."""
    times = 1.25
    while not decides(times):
        if (times := 1.25 * times) * runs > _MOST_RUNS:
            return None
    return int(float(f"{1.05 * times * runs:.2g}"))


def part_after(runs: int, epsilon: float) -> int:
    """How many more runs to make before the next interim test.

    It does not depend on the budget, so a job with a larger budget repeats the same tests first.
    """
    return int(np.clip(max(0.25 / epsilon, runs / 25), 1, 2**14))


def least_runs(epsilon: float, beta: float) -> int:
    """The runs at the first interim test that can pass, which it does if none of them failed."""
    runs = 0
    while not is_shown_below(0, runs, epsilon, beta):
        runs += max(part_after(runs, epsilon), runs // 25)
    return runs
