import numpy as np
import pytest
from scipy import stats

from harness.stats import p_values

VALUES = np.random.default_rng(0).normal(0.1, 1, (40, 3))


@pytest.mark.parametrize(("positive", "negative"), [(9, 2), (2, 9), (5, 5), (4, 0)])
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_the_sign_test_is_scipys(positive, negative, alternative):
    found = p_values.of_sign_test(positive, negative, two_sided=alternative == "two-sided")
    expected = stats.binomtest(positive, positive + negative, alternative=alternative)
    assert found == pytest.approx(expected.pvalue)


def test_the_binomial_tail_is_a_sum_of_coin_tosses():
    assert p_values.of_so_few(1, 4, 0.5) == pytest.approx(5 / 16)


def test_the_test_of_a_zero_mean_is_students():
    statistic = stats.ttest_1samp(VALUES, 0).statistic * np.sqrt(40 / 39)
    assert p_values.of_zero_mean(VALUES) == pytest.approx(2 * stats.t.sf(abs(statistic), 39))


def test_the_analysis_of_variance_is_scipys():
    groups = VALUES.reshape(5, 8, 3)
    assert p_values.of_equal_groups(groups) == pytest.approx(stats.f_oneway(*groups).pvalue)


def test_the_rank_correlation_is_scipys():
    found = p_values.of_no_correlation(VALUES[:, :1], VALUES[:, 1:])
    assert found[0] == pytest.approx(stats.spearmanr(VALUES).pvalue[0, 1:])


def test_the_draws_that_tell_two_samplers_apart_are_the_fewest_that_do():
    draws = p_values.draws_to_tell_apart(50, 0.001)
    assert 50 * 2 ** (1 - draws) <= 0.001 < 50 * 2 ** (2 - draws)
