"""The test of nested sets: exact binomial tests in a fixed order, from the smallest set up.

Testing stops at the first set that does not pass. To certify any set whose rate is above ε, the
first such set must pass, and that has probability at most β. So the whole sequence needs no
correction (fixed-sequence testing; Angelopoulos et al., "Learn then Test", arXiv 2110.01052).

`failures` and `runs` have a row for each start distribution, and a column for each set. A set must
pass in every row. β is not divided among the rows: a false claim is false in at least one of them,
and must get past that one's test.
"""

import numpy as np
from scipy.special import bdtr

from harness.stats.intervals import upper_limit
from harness.stats.zero_failures import runs_needed


def testable(runs: np.ndarray, epsilon: float, beta: float) -> np.ndarray:
    """The sets with enough runs to pass. That depends on the starts, and not on any outcome."""
    return np.flatnonzero((runs >= runs_needed(epsilon, beta)).all(axis=0))


def last_to_pass(failures: np.ndarray, runs: np.ndarray, epsilon: float, beta: float) -> int | None:
    """The largest set that is certified, if any."""
    last = None
    for index in testable(runs, epsilon, beta):
        if (bdtr(failures[:, index], runs[:, index], epsilon) > beta).any():
            break
        last = int(index)
    return last


def best_claim(
    failures: np.ndarray, runs: np.ndarray, epsilon: float, beta: float
) -> tuple[int, float]:
    """The last set to pass, and `epsilon`. If none passes, the first, and its exact upper limit.

    That fallback needs no β of its own. If the first set's rate is above `epsilon`, either claim is
    wrong only when the limit is below that rate. If it is not, any limit above `epsilon` is true.
    """
    if (last := last_to_pass(failures, runs, epsilon, beta)) is not None:
        return last, epsilon
    first = int(next(iter(testable(runs, epsilon, beta)), 0))
    counts = zip(failures[:, first], runs[:, first], strict=True)
    limit = max(upper_limit(failed, made, beta) for failed, made in counts)
    step = 10.0 ** (np.floor(np.log10(limit)) - 1)  # rounded up to two digits, to be quoted
    return first, float(f"{(max(limit, epsilon) // step + 1) * step:.2g}")
