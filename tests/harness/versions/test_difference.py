"""The limits hold under stopping, and the verdict is read off them."""

import numpy as np
import pytest

from harness.certification.sequential import greatest_mean, is_shown_above, least_mean
from harness.versions.difference import Counts, Difference
from harness.versions.pairs import Pairs


def test_with_no_event_the_limit_has_a_closed_form():
    """The average of (1 + f·m/(1 - m))^n over f is an integral of a power."""
    limit, runs = greatest_mean([300, 0], 0.05), 300
    odds = limit / (1 - limit)
    assert ((1 + odds) ** (runs + 1) - 1) / (odds * (runs + 1)) == pytest.approx(20)


@pytest.mark.parametrize("better", [0, 3, 40])
def test_at_zero_it_is_the_sign_test(better):
    for worse in range(better + 1, 2 * better + 15):
        is_above = least_mean([better, 500, worse], 0.025) > 1
        assert is_above == is_shown_above(worse, worse + better, 0.5, 0.025)


@pytest.mark.parametrize("chances", [(0.1, 0.79, 0.11), (0, 0.99, 0.01)])
def test_the_true_mean_is_seldom_ever_excluded(chances):
    rng, mean, sizes = np.random.default_rng(0), np.dot(chances, [0, 1, 2]), 25 * 2 ** np.arange(8)
    looks = [rng.multinomial(sizes, chances).cumsum(axis=0).tolist() for _ in range(100)]
    assert sum(any(greatest_mean(c, 0.2) < mean for c in each) for each in looks) <= 20
    widths = [greatest_mean(each[-1], 0.2) - mean for each in looks]
    assert np.mean(widths) < 3.5 * np.sqrt((chances[0] + chances[2]) / sizes.sum())


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (0.001, 0.005, "worse"),
        (-0.02, -0.001, "better"),
        (-0.02, 0.009, "no-worse"),
        (-0.02, 0.01, "undecided"),
        (0, 0.5, "undecided"),
    ],
)
def test_verdicts(low, high, verdict):
    assert Difference((low + high) / 2, low, high).verdict(0.01) == verdict


@pytest.mark.parametrize("broke", [(True, False), (True, True)])
def test_a_broken_run_is_no_credit_to_the_new_version(broke):
    rows = np.tile(broke, (1000, 1))
    counts = Counts.of(Pairs(np.zeros((1000, 1)), np.zeros((1000, 2)), rows, rows))
    assert counts.difference(0.1).verdict(0.01) == ("undecided" if broke[1] else "no-worse")
