import numpy as np
import pytest
from scipy import special, stats

import harness
from harness.domain.starts.normal_coordinates import NormalCoordinates
from tests.systems import still


def importance(system, runs, seed=0, tester=None, **options):
    return harness.estimate(system, tester, runs=runs, method="importance", seed=seed, **options)


def of_margin(margin, **starts):
    return harness.GymSystem.from_function(margin=margin, **starts)


def topics(estimate):
    return {note.topic for note in estimate.notes}


def assert_most_hold(estimates, truth):
    assert sum(each.low <= truth <= each.high for each in estimates) >= len(estimates) - 1


@pytest.mark.slow
def test_it_is_unbiased_beside_a_failure_set_and_its_interval_covers():
    # A quarter of the box has failed already, which the weights must allow for.
    truth = 0.15**2 / 2 / 0.75 * 0.5
    system = still(
        lambda states: 0.5 * (states.sum(axis=1) < 0.15),
        2,
        failed=harness.Boxes([0.5, 0.5], [1, 1]),
        margins=lambda states: states.sum(axis=1),
    )
    estimates = [importance(system, 1000, seed, beta=0.1) for seed in range(16)]
    rates = np.array([estimate.rate for estimate in estimates])
    assert abs(rates.mean() - truth) < 3.5 * stats.sem(rates)
    assert np.median(abs(rates - truth)) < 0.674 * np.sqrt(truth / 1000)  # Monte Carlo's median
    assert sum(estimate.low <= truth <= estimate.high for estimate in estimates) >= 12
    assert np.median([estimate.high for estimate in estimates]) < 3.5 * truth
    assert all(estimate.pilot_runs < estimate.runs <= 1000 for estimate in estimates)


RARE = {
    "normal, with a pinned dimension": (
        {"starts": [stats.norm(), 2.0, stats.norm(1, 3)]},
        lambda start, seed: 4.5 - (start[0] + (start[2] - 1) / 3) / np.sqrt(start[1]),
        special.ndtr(-4.5),
    ),
    "correlated": (
        {"starts": stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])},
        lambda start, seed: 4.5 - start.sum() / np.sqrt(3.2),
        special.ndtr(-4.5),
    ),
    "exponential": ({"starts": [stats.expon()]}, lambda start, seed: 12 - start[0], np.exp(-12)),
    "overlapping boxes": (
        {"starts": harness.Boxes([[0, 0], [0.5, 0]], [[1, 1], [2, 1]])},
        lambda start, seed: np.abs(start - [0.75, 0.5]).max() - 0.002,
        0.004**2 / 2,
    ),
}


@pytest.mark.parametrize("kind", RARE)
def test_a_rare_failure_is_found_from_each_kind_of_starts(kind):
    starts, margin, truth = RARE[kind]
    found = importance(of_margin(margin, **starts), 8000)
    assert found.rate == pytest.approx(truth, rel=0.4)
    assert found.low < found.rate < found.high < 4 * truth
    # None of the 1,600 ordinary runs is likely to fail.
    assert found.exact_high == pytest.approx(1 - 0.05 ** (1 / 1600), rel=0.6)
    assert "not a certificate" in found.statement()
    assert "exact upper limit" in str(found)


def test_failures_in_many_thin_slivers_are_counted():
    def margin(start, seed):
        return abs((40 * start[0] + 25 * start[1] ** 2) % 1 - 0.5) - 0.0002

    system = of_margin(margin, low=[0, 0], high=[1, 1])
    estimates = [importance(system, 4000, seed) for seed in range(5)]
    assert_most_hold(estimates, 0.0004)
    assert np.median([each.rate for each in estimates]) == pytest.approx(0.0004, rel=0.6)


@pytest.mark.parametrize(
    "margin",
    [
        lambda start, seed: 2.5 - special.ndtri((seed + 0.5) / 2**31),
        lambda start, seed: 0.5 - (start[0] < special.ndtr(-2.5)),
    ],
    ids=["noise", "flat"],
)
def test_where_the_starts_cannot_be_chosen_to_fail_it_is_monte_carlo_and_says_so(margin):
    system = of_margin(margin, low=[0], high=[1])
    estimates = [importance(system, 4000, seed, beta=0.01) for seed in range(4)]
    assert_most_hold(estimates, special.ndtr(-2.5))
    assert all("monte-carlo-as-good" in topics(each) for each in estimates)


def test_a_common_failure_gets_monte_carlos_interval():
    found = importance(of_margin(lambda start, seed: start[0] - 0.2, low=[0], high=[1]), 1000)
    assert (found.low, found.high) == pytest.approx(
        stats.binomtest(found.failures, 1000).proportion_ci()
    )


@pytest.mark.slow
def test_the_interval_allows_for_a_region_that_the_proposal_misses():
    def chance(states):  # a third of the failures are far from the failure set, with no hint
        return (states[:, 0] > 0.898) | (np.abs(states[:, 0] - 0.2) < 0.0005)

    system = still(chance, failed=harness.Boxes([0.9], [1]))
    assert_most_hold([importance(system, 2000, seed) for seed in range(6)], 0.003 / 0.9)


def test_a_search_that_runs_out_advises_more_runs_and_not_monte_carlo():
    found = importance(of_margin(lambda start, seed: 9 - start[0], starts=[stats.norm()]), 1000)
    assert found.rate == 0
    assert "Try runs=4000" in " ".join(found.notes)
    assert "monte-carlo-as-good" not in topics(found)


def test_without_failures_it_still_bounds_the_rate():
    estimate = importance(still(lambda states: 0), 1000)
    assert estimate.rate == estimate.low == 0
    assert 3 / 1000 < estimate.high < 0.03
    assert "tuning-failed" in topics(estimate)


@pytest.mark.slow
def test_near_misses_that_never_fail_do_not_hide_the_failures_beside_them(robots):
    # The robots are closest where they start close and part. The reference is a separate
    # prototype's, from two million runs.
    estimates = [importance(robots, 2000, seed, "predictive", beta=0.01) for seed in range(5)]
    assert_most_hold(estimates, 0.00136)


def test_starts_of_unknown_distribution_are_refused_with_what_to_use():
    system = of_margin(lambda start, seed: 1.0, starts=lambda rng, count: rng.random((count, 1)))
    with pytest.raises(harness.InputError, match=r"SciPy distributions.*monte-carlo"):
        importance(system, 1000)


def test_normal_coordinates_keep_the_far_tail():
    coordinates = NormalCoordinates.of_distribution(stats.norm(3, 2), 1)
    points = np.array([[-9.0], [0], [9]])
    assert coordinates.to_starts(points) == pytest.approx(3 + 2 * points)
