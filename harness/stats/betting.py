"""Limits on a mean that hold however often they are looked at (Waudby-Smith and Ramdas, 2024).

The outcomes are i.i.d. whole numbers from 0 up. To test that their mean is at most m, start with a
wealth of 1, and multiply it by 1 - f + f·x/m at each outcome x. The fraction f that is bet may be
anything in (0, 1) that was chosen before x was seen. If the mean is at most m, the wealth is a
supermartingale, and so is any fixed average of such wealths. By Ville's inequality it ever reaches
1/β with probability at most β. The wealth falls as m rises, so the means that it rules out are
those below a limit.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import roots_sh_legendre

from harness.stats.beta_division import for_each_end

BETS, _WEIGHTS = roots_sh_legendre(200)  # any weights that sum to 1 are valid
_PLANNED_WEIGHT = 0.7  # of the wealth follows the planned bets, if there are any
_LARGEST_PLANNED_BET = 0.9


def least_mean(counts: Sequence[float], beta: float, planned: np.ndarray | None = None) -> float:
    """A lower limit on the mean of outcomes, of which `counts[x]` had the value x.

    The wealth is averaged over all constant bets. That suits any mean, at the price of two to three
    times the runs. `planned[i, x]` counts the outcomes x on which `BETS[i]` was bet beforehand.
    """
    from scipy.optimize import brentq  # slow to import

    values, weights = np.arange(len(counts)), _WEIGHTS
    if planned is not None:
        weights = np.append((1 - _PLANNED_WEIGHT) * weights, _PLANNED_WEIGHT)

    def excess(mean: float) -> float:
        gains = np.log1p(np.outer(BETS, values / mean - 1))
        logs = gains @ counts
        if planned is not None:
            logs = np.append(logs, (gains * planned).sum())
        return float(logs.max() + np.log(weights @ np.exp(logs - logs.max()) * beta))

    observed = float(values @ counts) / max(sum(counts), 1)
    if not observed or excess(least := 1e-12 * observed) <= 0:
        return 0.0
    return observed if excess(observed) >= 0 else float(brentq(excess, least, observed))


def greatest_mean(counts: Sequence[float], beta: float, planned: np.ndarray | None = None) -> float:
    """The upper limit that goes with `least_mean`."""
    mirrored = None if planned is None else planned[:, ::-1]
    return len(counts) - 1 - least_mean(counts[::-1], beta, mirrored)


def interval_of_mean(counts: Sequence[float], beta: float) -> tuple[float, float]:
    return least_mean(counts, for_each_end(beta)), greatest_mean(counts, for_each_end(beta))


def best_bets(gap: float, variances: np.ndarray) -> np.ndarray:
    """The indices in `BETS` that soonest show a mean near 1 to be `gap` from the one tested.

    This is Kelly's bet, to second order.
    """
    return np.searchsorted(BETS, np.minimum(gap / (variances + gap**2), _LARGEST_PLANNED_BET))
