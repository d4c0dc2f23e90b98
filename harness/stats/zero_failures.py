"""The test that allows no failure: Theorem 1 of the paper.

If the failure probability is above ε, then n i.i.d. runs all pass with probability below
(1 - ε)^n. So n passing runs certify ε with confidence 1 - β once that is at most β.
"""

import math


def runs_needed(epsilon: float, beta: float) -> int:
    """The fewest runs that bound the failure probability by `epsilon`, if none of them fails."""
    return math.ceil(math.log(beta) / math.log1p(-epsilon))


def least_epsilon(runs: float, beta: float) -> float:
    """The least bound that so many runs can give, if none of them fails."""
    return -math.expm1(math.log(beta) / runs)
