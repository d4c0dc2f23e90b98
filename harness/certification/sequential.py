"""A test of one rate that may be looked at after every run, and so can stop as soon as it knows.

Each side is a likelihood ratio against ε, averaged over the rates on that side. While that side is
false it is a supermartingale, which ever reaches 1/β with probability at most β (Ville).
"""

import numpy as np
from scipy.special import betainc, betaincc, betaln

_PRIOR_MEAN = 3.0  # times ε, about, of the rates that are averaged over


def is_shown_below(events: int, runs: int, epsilon: float, beta: float) -> bool:
    return _log_evidence(betainc, events, runs, epsilon) >= -np.log(beta)


def is_shown_above(events: int, runs: int, epsilon: float, beta: float) -> bool:
    return _log_evidence(betaincc, events, runs, epsilon) >= -np.log(beta)


def _log_evidence(side: np.ufunc, events: int, runs: int, epsilon: float) -> float:
    """The average is over a beta distribution that is cut at ε, so it has a closed form."""

    def log_mass(a: float, b: float) -> float:
        with np.errstate(divide="ignore"):
            return float(betaln(a, b) + np.log(side(a, b, epsilon)))

    weight = max(1 / (_PRIOR_MEAN * epsilon), 1)
    average = log_mass(1 + events, weight + runs - events) - log_mass(1, weight)
    return float(average - events * np.log(epsilon) - (runs - events) * np.log1p(-epsilon))


def part_after(runs: int, epsilon: float) -> int:
    """The runs until the next look. No budget enters, so a larger one repeats the same parts."""
    return int(np.clip(max(0.25 / epsilon, runs / 25), 1, 2**14))


def least_runs(epsilon: float, beta: float) -> int:
    """The first look at which runs without an event pass."""
    runs = 0
    while not is_shown_below(0, runs, epsilon, beta):
        runs += max(part_after(runs, epsilon), runs // 25)
    return runs
