"""The limits hold under stopping, and the verdict is read off them."""

import numpy as np
import pytest

from harness.jobs.compare.difference import Counts, Difference
from harness.jobs.compare.pairs import Pairs
from harness.stats import beta_division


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
    return Counts(tolerance, beta_division.for_comparison(beta, searches=True))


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


@pytest.mark.parametrize("broke", [(True, False), (True, True)])
def test_a_broken_run_is_no_credit_to_the_new_version(broke):
    rows = np.tile(broke, (1000, 1))
    counts = no_pairs().plus(Pairs(np.zeros((1000, 1)), np.zeros((1000, 2)), rows, rows))
    assert counts.verdict() == ("undecided" if broke[1] else "no-worse")
