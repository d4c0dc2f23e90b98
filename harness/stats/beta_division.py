"""How β, the probability of a wrong claim, is divided wherever a job makes several tests.

Every division rests on the union bound (Bonferroni): if the tests' own β add up to at most β, then
the probability that any of them is wrong is at most β, however they depend on each other.
"""

from typing import NamedTuple

# Of β, for a method that expects its first proposal to pass. Methods also plan their runs by it.
FIRST_ATTEMPT_FRACTION = 0.8
INTERIM_TESTS = 6  # of a rate in `consensus`. Each doubles the runs


def for_attempt(beta: float, attempt: int, rule: str, stakes_on_first: bool = False) -> float:
    """For attempt 1, 2 and so on of `quantify`. Either series adds up to β (alpha spending).

    The paper's rule uses all of β at every attempt, which is unsound. It is kept to reproduce it.
    """
    if rule == "paper":
        return beta
    if stakes_on_first:
        return beta * FIRST_ATTEMPT_FRACTION * (1 - FIRST_ATTEMPT_FRACTION) ** (attempt - 1)
    return beta / (attempt * (attempt + 1))


def left_after(beta: float, spent_fraction: float) -> float:
    """For a job that goes on from an earlier one, whose attempts used that fraction of β."""
    return beta * (1 - spent_fraction)


def spent_after(spent_fraction: float, beta_of_attempt: float, beta: float) -> float:
    """The fraction of β that is used once this attempt has begun. A little is always left."""
    return min(spent_fraction + beta_of_attempt / beta, 1 - 1e-6)


def for_each_of(beta: float, tests: int) -> float:
    """For each of several tests whose findings are reported together."""
    return beta / tests


def for_interim_test(beta: float, rates: int) -> float:
    """For each interval, when that many rates are each tested up to `INTERIM_TESTS` times."""
    return for_each_of(beta, rates * INTERIM_TESTS)


def for_each_end(beta: float) -> float:
    """Of a two-sided interval."""
    return for_each_of(beta, 2)


class ComparisonParts(NamedTuple):
    """The β of each claim that `compare` makes."""

    each_end: float  # of the interval of the difference
    missed: float  # the limit on regressions that were not found
    regions: float  # all the regions that got worse, together


def for_comparison(beta: float, *, searches: bool) -> ComparisonParts:
    """Without a search there are no regions, and the verdict gets their quarter."""
    if searches:
        return ComparisonParts(beta / 4, beta / 4, beta / 4)
    return ComparisonParts(3 * beta / 8, beta / 4, 0)
