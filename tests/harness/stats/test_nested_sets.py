import numpy as np
from scipy import stats

from harness.stats.nested_sets import best_claim, last_to_pass

BETA = 0.1


def last(runs, failures):
    return last_to_pass(np.atleast_2d(failures), np.atleast_2d(runs), 0.01, BETA)


def test_sets_are_tested_by_exact_tails_in_order():
    assert stats.binom.cdf(2, 531, 0.01) <= BETA < stats.binom.cdf(2, 530, 0.01)
    assert (last([531], [2]), last([530], [2])) == (0, None)
    assert last([300, 400, 5000], [0, 2, 2]) == 0  # the third would pass, but the second stops it
    assert last([100, 531], [1, 2]) == 1  # the first has too few runs to be tested at all


def test_a_set_must_pass_from_every_start_distribution():
    assert last([[531, 531], [531, 531]], [[2, 2], [2, 3]]) == 0


def test_a_fallback_is_the_exact_upper_limit_of_the_first_set_rounded_up():
    assert 0.028 < stats.beta.ppf(1 - BETA, 10, 491) < 0.029
    assert best_claim(np.array([[0, 9, 9]]), np.array([[100, 500, 900]]), 0.01, BETA) == (1, 0.029)
