import numpy as np
import pytest

from harness.stats.betting import BETS, best_bets, greatest_mean, interval_of_mean, least_mean
from harness.stats.sequential import is_shown_above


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


def test_a_planned_bet_alone_gives_the_limit_of_its_likelihood_ratio():
    """With a bet that the others cannot rival, the planned wealth alone must reach 1/β."""
    planned = np.zeros((len(BETS), 2))
    planned[-1] = 300, 0
    limit = greatest_mean([300, 0], 1e-6, planned)
    wealth = 0.7 * (1 + BETS[-1] * limit / (1 - limit)) ** 300
    assert 0.9e6 < wealth < 1e6


def test_the_best_bet_is_near_the_one_whose_wealth_grows_fastest():
    chances, tested = np.array([0.09, 0.82, 0.09]), 0.99
    growth = np.log1p(np.outer(BETS, np.arange(3) / tested - 1)) @ chances
    assert abs(best_bets(0.01, np.array([0.18]))[0] - growth.argmax()) <= 1


def test_an_interval_gives_each_end_half_of_beta():
    counts = [90, 10]
    assert interval_of_mean(counts, 0.1) == (least_mean(counts, 0.05), greatest_mean(counts, 0.05))
