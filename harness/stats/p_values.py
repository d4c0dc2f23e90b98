"""Classical tests that tell a real effect from chance. No certificate rests on them.

Each returns p-values. Those that take columns of values return one for each column.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def of_so_few(count: ArrayLike, trials: ArrayLike, probability: ArrayLike) -> np.ndarray:
    """The exact binomial test, one-sided: the probability of at most `count` successes."""
    return np.asarray(special.bdtr(count, trials, probability))


def of_sign_test(positive: int, negative: int, *, two_sided: bool) -> float:
    """If both signs are equally likely. On paired outcomes it is McNemar's exact test (1947).

    The one-sided test is of an excess of `positive`.
    """
    if not (trials := positive + negative):
        return 1.0
    if two_sided:
        return min(2 * float(of_so_few(min(positive, negative), trials, 0.5)), 1.0)
    return float(of_so_few(negative, trials, 0.5))


def of_zero_mean(values: np.ndarray) -> np.ndarray:
    """Student's t-test (1908) of `values` (n, columns), with the variance taken over n."""
    count = len(values)
    statistic = count * values.mean(axis=0) ** 2 / values.var(axis=0)
    return np.asarray(special.fdtrc(1, count - 1, statistic))


def of_equal_groups(values: np.ndarray) -> np.ndarray:
    """Fisher's one-way analysis of variance (1925) of `values` (groups, members, ...)."""
    groups, members = values.shape[:2]
    between = values.mean(axis=1).var(axis=0, ddof=1)
    within = values.var(axis=1, ddof=1).mean(axis=0)
    return np.asarray(special.fdtrc(groups - 1, groups * (members - 1), members * between / within))


def of_no_correlation(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Spearman's rank test (1904), of each column of `these` with each column of `those`."""
    from scipy.stats import rankdata  # slow to import

    ranks = [rankdata(values, axis=0) for values in (these, those)]
    first, second = ((each - each.mean(axis=0)) / each.std(axis=0) for each in ranks)
    squared = np.minimum((first.T @ second / len(these)) ** 2, 1)
    return np.asarray(special.betainc(len(these) / 2 - 1, 0.5, 1 - squared))


def draws_to_tell_apart(cells: int, false_alarm: float) -> int:
    """How many draws in one of `cells` must all come from one of two samplers, to show they differ.

    If the samplers are alike and draw equally often, k draws in a cell all come from the same one
    with probability at most 2^(1 - k). The union bound over the cells gives the rest.
    """
    return int(np.ceil(1 + np.log2(cells / false_alarm)))
