import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from harness.stats.intervals import Rate, upper_limit, weighted_interval


@given(st.integers(1, 5000), st.floats(0, 1))
def test_the_interval_is_clopper_pearsons(runs, share):
    rate = Rate.from_counts(int(share * runs), runs)
    expected = stats.binomtest(rate.count, runs).proportion_ci(0.95, "exact")
    assert (rate.low, rate.high) == pytest.approx(expected, abs=1e-9)


def test_at_the_upper_limit_so_few_failures_have_probability_beta():
    assert stats.binom.cdf(3, 500, upper_limit(3, 500, 0.1)) == pytest.approx(0.1)


def test_equal_weights_give_the_exact_interval_of_a_rare_count():
    exact = Rate.from_counts(7, 10**7)
    found = weighted_interval(np.full(7, 1e-7), 10**7, 1e-7, 0.05)
    assert found == pytest.approx((exact.low, exact.high), rel=1e-4)
