import pytest

import harness
from harness.utils.notes import assumption
from tests.systems import still


def test_starts_avoid_the_failure_set():
    system = still(lambda states: states[:, 0] > 0.4, failed=harness.Boxes([0.5], [1]))
    estimate = harness.estimate(system, runs=70_000)
    assert estimate.low < 0.2 < estimate.high < estimate.low + 0.007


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
