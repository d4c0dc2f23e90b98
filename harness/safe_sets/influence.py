"""Which variables the risk of a set hangs on. It takes no runs."""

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
    """Each variable's total effect (Sobol's, in Jansen's form), as a share of their sum.

    That is the mean squared change of the risk, when the variable alone takes another start's
    value. A set with no model has a risk of 1 where it excludes. Empty if nothing has an effect.
    """
    domain, starts, rng = safe_set.domain, sample.starts, np.random.default_rng(0)

    def risks_at(states: np.ndarray) -> np.ndarray:
        risks = modelled_risks(safe_set, states)
        return 1.0 - safe_set._holds(states) if risks is None else risks

    shares, risks = sample.weights / sample.weights.sum(), risks_at(starts)
    # Changes toward the commoner outcome mirror those away from it, and are far easier to sample:
    # they are at most the chance of the rarer one, so starts are picked in proportion to that.
    common = float(shares @ risks > 0.5)
    rarer = np.abs(risks - common)
    if not shares @ rarer:
        return {}
    count = min(max(_MOVES // domain.dimensions, _LEAST_MOVES_EACH), len(starts))
    picks, donors = _evenly(shares * rarer, count), rng.permutation(_evenly(shares, count))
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
    """Those with a twentieth of the influence, or with a fifth as much as the first."""
    least = min(0.05, max(influence.values(), default=0) / 5)
    return {name: share for name, share in list(influence.items())[:most] if share >= least}


def _evenly(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` rows, each about as often as its weight says."""
    return np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count * weights.sum())
