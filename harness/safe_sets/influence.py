"""Which variables of the start matter most to the risk of failure. It takes no runs."""

import numpy as np

from harness.safe_sets.learned_set import ScoredSet
from harness.safe_sets.safe_set import SafeSet
from harness.safe_sets.start_sample import StartSample

_MOVES, _LEAST_MOVES_EACH = 40_000, 500  # in all, and of each variable


def modelled_risks(safe_set: SafeSet, states: np.ndarray) -> np.ndarray | None:
    """The chance of failure by the model that the set was cut from or fitted to, if it has one."""
    if not isinstance(safe_set, ScoredSet) or safe_set.network is None:
        return None
    return safe_set.network.curve(safe_set.scores(states))


def influence_of(safe_set: SafeSet, sample: StartSample) -> dict[str, float]:
    """Each variable's total Sobol index, by Jansen's estimator, as a fraction of their sum.

    The index is the mean squared change of the risk when that variable alone takes its value from
    another start. For a set with no model of risk, the risk is 1 outside the set and 0 inside. The
    result is empty if no variable has an effect.
    """
    domain, starts, rng = safe_set.domain, sample.starts, np.random.default_rng(0)

    def risks_at(states: np.ndarray) -> np.ndarray:
        risks = modelled_risks(safe_set, states)
        return 1.0 - safe_set._holds(states) if risks is None else risks

    weights, risks = sample.weights / sample.weights.sum(), risks_at(starts)
    # By symmetry, it is enough to measure changes from the rarer outcome toward the commoner one.
    # Those are largest where the rarer one is likely, so starts are picked in proportion to that.
    common = float(weights @ risks > 0.5)
    rarer = np.abs(risks - common)
    if not weights @ rarer:
        return {}
    count = min(max(_MOVES // domain.dimensions, _LEAST_MOVES_EACH), len(starts))
    picks, donors = _evenly(weights * rarer, count), rng.permutation(_evenly(weights, count))
    effects = np.zeros(domain.dimensions)
    for dim in np.flatnonzero(domain.width):
        moved = starts[picks]
        moved[:, dim] = starts[donors, dim]
        changes = (rarer[picks] - np.abs(risks_at(moved) - common)).clip(0)
        effects[dim] = (changes**2 / rarer[picks]).sum()
    if not effects.any():
        return {}
    order = np.argsort(-effects, kind="stable")
    return {domain.names[dim]: float(effects[dim] / effects.sum()) for dim in order}


def leading(influence: dict[str, float], most: int) -> dict[str, float]:
    """The variables with at least 5% of the influence, or a fifth as much as the first."""
    least = min(0.05, max(influence.values(), default=0) / 5)
    return {name: part for name, part in list(influence.items())[:most] if part >= least}


def _evenly(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` rows, each about as often as its weight says."""
    return np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count * weights.sum())
