"""A region that never fails, among starts that fail now and then."""

import numpy as np
import pytest

import harness
from harness.methods.learning.examples import Table
from harness.methods.learning.pocket_scan import safest_box
from harness.methods.learning.pockets import Pockets
from harness.safe_sets.risk_network import HEADS, RiskCurve, RiskNetwork
from tests.systems import still


def disc(states):
    return np.hypot(states[:, 0] - 0.4, states[:, 1] - 0.6) < 0.25


def square(states):
    return (abs(states[:, :2] - 0.5) < 0.2).all(axis=1)


def band(states):
    return abs(states[:, 0] - states[:, 1]) < 0.1


def two_strips(states):
    return abs(abs(states[:, 1] - 0.5) - 0.25) < 0.07


def fitted(states, failed, rng):
    """Beside a network that gives every start the same small risk."""
    count = states.shape[1]
    shapes = (1, 2, count + 2), (1, 1, count + 3), (1, HEADS, count + 3)
    weights = [np.zeros(shape, dtype=np.float32) for shape in shapes]
    network = RiskNetwork(np.zeros(count), np.ones(count), weights, RiskCurve(offset=-5.0))
    domain, zeros = harness.Domain.from_bounds([0] * count, [1] * count), np.zeros(len(states))
    return Pockets.fit(domain, network, Table(states, zeros, failed, zeros), rng)


def test_a_pocket_is_certified_and_stored(tmp_path):
    system = still(lambda states: 0.3 * ~disc(states), 2)
    results = [harness.quantify(system, epsilon=0.03, max_runs=1800, seed=s) for s in range(3)]
    states = np.random.default_rng(0).random((5000, 2))
    held = [each.safe_set.contains(states) for each in results]
    assert np.median([each[disc(states)].mean() for each in held]) > 0.6
    assert np.median([0.3 * (~disc(states[each])).mean() for each in held if each.any()]) < 0.03
    results[0].save(tmp_path / "result")
    assert (harness.load(tmp_path / "result").safe_set.contains(states) == held[0]).all()


@pytest.mark.parametrize("pocket", [disc, square, band, two_strips])
def test_the_fitted_risk_is_none_in_a_pocket_and_the_true_rate_outside(pocket):
    rng = np.random.default_rng(0)
    states, others = rng.random((2, 4000, 4))
    risks = fitted(states, (rng.random(4000) < 0.25) & ~pocket(states), rng).risks(others)
    assert (risks[pocket(others)] < 0.025).mean() > 0.7
    assert np.median(risks[~pocket(others)]) == pytest.approx(0.25, abs=0.04)


def test_a_flat_risk_seldom_seems_to_have_a_pocket():
    rng = np.random.default_rng(0)
    found = [fitted(rng.random((800, 3)), rng.random(800) < 0.1, rng).are_found for _ in range(10)]
    assert sum(found) <= 4


def test_the_scan_copes_with_variables_that_are_pinned_or_take_two_values():
    rng = np.random.default_rng(0)
    points = np.column_stack([np.zeros(1000), rng.choice([-1.0, 1.0], 1000)])
    is_safe = points[:, 1] > 0
    box = safest_box(points, (rng.random(1000) < 0.2) & ~is_safe)
    assert (box.contains(points) == is_safe).all()
