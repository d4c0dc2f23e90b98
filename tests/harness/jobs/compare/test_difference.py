"""The limits hold under stopping, and the verdict is read off them."""

import numpy as np
import pytest

from harness.jobs.compare.difference import BetaParts, Counts, Difference
from harness.jobs.compare.pairs import Pairs
from harness.stats.betting import greatest_mean, least_mean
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


def no_pairs(tolerance=0.01, beta=0.1):
    return Counts(tolerance, BetaParts.of(beta, searches=True))


def separate_noise(rng, count, old, new):
    failed = rng.random((count, 2)) < [old, new]
    return Pairs(np.zeros((count, 1)), np.zeros((count, 2)), failed, np.zeros_like(failed))


def pairs_until_no_worse(counts, rng, rates, size, looks):
    for _ in range(looks):
        counts = counts.plus(separate_noise(rng, size, *rates))
        if counts.difference().high < counts.tolerance:
            return counts.pairs
    return np.inf


def test_a_version_at_the_tolerance_seldom_passes_at_any_look():
    rng, counts = np.random.default_rng(0), no_pairs(0.05, beta=0.4)  # the upper end has 0.1
    pairs = [pairs_until_no_worse(counts, rng, (0.1, 0.15), 100, 15) for _ in range(100)]
    assert np.isfinite(pairs).sum() <= 18


def test_equal_versions_pass_in_about_the_pairs_that_a_fixed_test_needs_for_80_percent_power():
    rng = np.random.default_rng(0)
    pairs = [pairs_until_no_worse(no_pairs(), rng, (0.1, 0.1), 1000, 20) for _ in range(60)]
    assert np.median(pairs) < 1.2 * (1.96 + 0.84) ** 2 * 0.18 / 0.01**2


def test_the_bets_do_not_depend_on_how_the_pairs_are_grouped():
    pairs = separate_noise(np.random.default_rng(0), 500, 0.1, 0.1)
    whole, parts = no_pairs().plus(pairs), no_pairs().plus(pairs[:123]).plus(pairs[123:])
    assert whole.difference() == parts.difference()


@pytest.mark.parametrize("searches", [True, False])
def test_all_of_beta_is_used_and_no_more(searches):
    parts = BetaParts.of(0.1, searches=searches)
    assert 2 * parts.each_end + parts.missed + parts.regions == pytest.approx(0.1)


@pytest.mark.parametrize("broke", [(True, False), (True, True)])
def test_a_broken_run_is_no_credit_to_the_new_version(broke):
    rows = np.tile(broke, (1000, 1))
    counts = no_pairs().plus(Pairs(np.zeros((1000, 1)), np.zeros((1000, 2)), rows, rows))
    assert counts.verdict() == ("undecided" if broke[1] else "no-worse")
