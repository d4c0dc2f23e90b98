import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harness
from harness.base.notes import assumption
from harness.estimation.importance import _elite
from harness.runs.intervals import Rate
from tests.systems import still


@given(st.integers(1, 5000), st.floats(0, 1))
def test_the_interval_is_clopper_pearsons(runs, share):
    rate = Rate.from_counts(int(share * runs), runs)
    expected = stats.binomtest(rate.count, runs).proportion_ci(0.95, "exact")
    assert (rate.low, rate.high) == pytest.approx(expected, abs=1e-9)


def test_starts_avoid_the_failure_set():
    system = still(lambda states: states[:, 0] > 0.4, failed=harness.Boxes([0.5], [1]))
    estimate = harness.estimate(system, runs=70_000)
    assert estimate.low < 0.2 < estimate.high < estimate.low + 0.007


def corner(states):
    return states.sum(axis=1) < 0.15


# A quarter of the box is C, which the weights must allow for.
RARE = 0.15**2 / 2 / 0.75 * 0.5
SYSTEM = still(
    lambda states: 0.5 * corner(states),
    2,
    failed=harness.Boxes([0.5, 0.5], [1, 1]),
    margins=lambda states: states.sum(axis=1),
)


@pytest.mark.slow
def test_importance_sampling_is_unbiased_and_its_interval_covers():
    estimates = [
        harness.estimate(SYSTEM, runs=1000, method="importance", beta=0.1, seed=seed)
        for seed in range(80)
    ]
    rates = np.array([estimate.rate for estimate in estimates])
    assert abs(rates.mean() - RARE) < 3 * stats.sem(rates)
    assert rates.std() < np.sqrt(RARE / 1000) / 2  # and so it is worth four times the runs
    covered = sum(estimate.low <= RARE <= estimate.high for estimate in estimates)
    assert covered >= 72
    assert np.median([estimate.high for estimate in estimates]) < 3.5 * RARE
    assert (estimates[0].runs, estimates[0].pilot_runs) == (1000, 250)
    assert 1 < estimates[0].effective_sample_size <= estimates[0].failures


def test_the_importance_interval_allows_for_a_region_that_the_proposal_misses():
    def chance(states):  # a third of the failures are far from C, where nothing points
        return (states[:, 0] > 0.898) | (np.abs(states[:, 0] - 0.2) < 0.0005)

    system = still(chance, failed=harness.Boxes([0.9], [1]))
    found = [harness.estimate(system, runs=2000, method="importance", seed=s) for s in range(12)]
    assert all(each.low <= 0.003 / 0.9 <= each.high for each in found)


def test_importance_sampling_without_failures_still_bounds_the_rate():
    estimate = harness.estimate(still(lambda states: 0), runs=1000, method="importance")
    assert estimate.rate == estimate.low == 0
    assert 3 / 750 < estimate.high < 0.03
    assert "tuning-failed" in {note.topic for note in estimate.notes}


def test_a_few_failures_do_not_replace_the_near_misses():
    margins = np.r_[[-np.inf] * 3, np.arange(997.0)]
    assert _elite(margins, 100, 6).tolist() == [True] * 93 + [False] * 907
    margins[:30] = -np.inf
    assert _elite(margins, 100, 6).sum() == 30


def test_assumptions_are_listed_once():
    note = assumption("box", "The box was inferred.", draws=9)
    estimate = harness.estimate(still(lambda states: 0), runs=10).noted(note).noted(note)
    assert estimate.summary()["assumptions"].count(note.summary()) == 1
    assert str(estimate).count(note) == 1


def test_the_implied_rate_stands_beside_the_estimate():
    system = still(lambda states: states[:, 0] > 0.8)
    result = harness.quantify(system, delta=[0.05], epsilon=0.01)
    estimate = harness.estimate(system, runs=1000, beside=result)
    assert estimate.implied_rate == pytest.approx(0.2, abs=0.005)
    assert "implied" in str(estimate)


@pytest.mark.slow
def test_a_short_pilot_does_not_lose_part_of_the_failure_region(robots):
    # The reference is a separate prototype's, from two million runs.
    arguments = {"runs": 2000, "method": "importance"}
    estimates = [harness.estimate(robots, "predictive", seed=s, **arguments) for s in range(12)]
    assert sum(estimate.low <= 0.00136 <= estimate.high for estimate in estimates) >= 10
