import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from examples.braking_cars import braking_cars, truly_safe
from harness import Boxes, Domain, InputError
from harness.methods.cover_settings import CoverSettings
from harness.safe_sets.cover_set import index_points
from harness.safe_sets.grid import Grid
from tests.systems import COARSE, Jitter, drift, line, push, still, stored_form, toy


def test_the_cover_approaches_the_closed_form_set_as_delta_shrinks():
    system = braking_cars()
    states = system.domain.sample(np.random.default_rng(0), 100_000)
    errors = []
    for cells in (8, 32, 128):
        delta = system.domain.width / cells / 2
        result = harness.quantify(system, delta=delta, initial_delta=[50, 5], epsilon=1e-3)
        errors.append((result.safe_set.contains(states) != truly_safe(states)).mean())
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.004


def test_exploration_recovers_the_rest_from_too_small_a_set():
    def turn(states, actions, luck):
        return (states + 0.05 * luck[:, None]) % 1, np.zeros(len(states), dtype=bool)

    system = toy(turn, horizon=2, periodic=[0])
    result = harness.quantify(system, delta=[0.01], initial_set=Boxes([0.4], [0.45]), epsilon=0.002)
    assert result.certified
    assert result.safe_set.contains(line()).mean() > 0.99


def test_a_failure_prunes_every_centroid_with_a_path_to_it():
    # Only the third step from the initial cell fails, and a run has one step.
    def hop(states, actions, luck):
        moved = np.where(states < 0.5, states + 0.13, states)
        return moved, (moved[:, 0] > 0.4) & (moved[:, 0] < 0.5)

    start = Boxes([[0], [0.9]], [[0.1], [1]])
    cover = harness.quantify(toy(hop), delta=[0.05], initial_set=start, epsilon=0.05).safe_set
    assert np.sort(cover.pruned[:, 0]) == pytest.approx([0.05, 0.18, 0.31])
    assert cover.centroids()[:, 0] == pytest.approx([0.95])


def test_pruned_points_carry_across_levels_and_their_neighbours_get_another_chance():
    speck = still(lambda states: np.abs(states[:, 0] - 0.25) < 1e-6)
    cover = harness.quantify(speck, delta=[0.0625], initial_delta=[0.25], epsilon=0.002).safe_set
    assert cover.pruned.tolist() == [[0.25]]
    assert cover.cells.tolist() == [True, True, False, True, True, True, True, True]


def test_each_quantity_decays_to_its_target_and_stops(robots):
    given = {
        "delta": [0.5] * 2 + [0.2] * 4,
        "initial_delta": [5] * 2 + [1] * 4,
        "initial_beta": 0.3,
    }
    levels = CoverSettings.parse(given).levels(robots.domain)
    assert [level.grid.size for level in levels] == [4, 256, 16_384, 160_000, 250_000]
    assert [level.epsilon for level in levels] == pytest.approx([0.25, 0.25, 0.1, 0.01, 0.001])
    assert [level.beta for level in levels] == pytest.approx([0.3, 0.15, 0.1, 0.1, 0.1])
    assert sum(robots.domain.in_failure(c).sum() for c in levels[-1].grid.all_centroids()) == 2500


@pytest.mark.parametrize(
    ("facts", "distance", "critical"),
    [
        ({}, 0, [7]),
        ({}, 0.15, [6, 7]),
        ({"outside": "unsafe"}, 0, [0, 7]),
        ({"periodic": [0]}, 0, [0, 7]),
    ],
)
def test_the_critical_set_is_what_lies_near_the_excluded(facts, distance, critical):
    system = still(lambda states: 0, failed=Boxes([0.8], [1]), **facts)
    result = harness.quantify(system, delta=[0.05], critical_distance=distance, epsilon=0.1)
    assert np.flatnonzero(result.safe_set.critical_cells).tolist() == critical
    assert len(result.certificate.starts) == 2


def test_failures_in_the_interior_are_found_too():
    system = still(
        lambda states: 0.5 * (np.abs(states[:, 0] - 0.25) < 0.01), failed=Boxes([0.9], [1])
    )
    result = harness.quantify(system, delta=[0.05], epsilon=0.005)
    assert result.safe_set.contains([[0.15], [0.25]]).tolist() == [True, False]


def test_the_rate_between_centroids_is_reported():
    off_centre = still(lambda states: states[:, 0] % 0.1 < 0.02)
    result = harness.quantify(off_centre, delta=[0.05], epsilon=0.01)
    assert result.certified
    assert result.failure_rate.low < 0.2 < result.failure_rate.high
    assert "not for the states between them" in " ".join(result.caveats())


def test_the_event_can_be_failure_alone():
    # Over a longer time everything drifts into C, so no set is invariant.
    leaving = harness.quantify(drift(), push, delta=[0.025], epsilon=0.05)
    assert not leaving.certified
    assert "empty" in leaving.reason
    assert not leaving.safe_set.contains(line()).any()
    failing = harness.quantify(drift(), push, delta=[0.025], epsilon=0.02, event="failure")
    assert failing.certificate.event == "failure"
    assert failing.safe_set.contains(line()).mean() == pytest.approx(0.6)


def test_contains_is_false_in_c_outside_s_and_at_known_failures(robots):
    result = harness.quantify(robots, "predictive", delta=COARSE, epsilon=0.002)
    far = [5, 5, 0, 0, 0, 0]
    states = [
        far,
        [0.9, 0, 0, 0, 0, 0],
        [11, 5, 0, 0, 0, 0],
        [5, 5, 2, 0, 0, 0],
        [np.nan, *far[1:]],
    ]
    assert result.safe_set.contains(states).tolist() == [True, False, False, False, False]
    assert len(result.safe_set.pruned)
    assert not result.safe_set.contains(result.safe_set.pruned).any()
    assert result.too_coarse
    with pytest.raises(InputError, match=r"shape \(n, 6\)"):
        result.safe_set.contains(far[:5])
    assert result.safe_set.contains(far) is True


@given(st.integers(0, 10**6), st.lists(st.integers(1, 6), min_size=1, max_size=4), st.booleans())
def test_the_index_agrees_with_a_scan(seed, shape, periodic):
    rng, size = np.random.default_rng(seed), len(shape)
    domain = Domain.from_bounds([-1] * size, [2] * size, periodic=[0] if periodic else [])
    grid, points, states = Grid(domain, shape), domain.sample(rng, 8), domain.sample(rng, 300)
    gaps = np.abs(domain.difference(states[:, None], points)) / (grid.cell_width / 2)
    for reach in (1.0, 0.7):
        expected = (gaps <= reach).all(axis=2).any(axis=1)
        np.testing.assert_array_equal(index_points(grid, points).contains(states, reach), expected)


@pytest.mark.parametrize("method", ["cover", "learned"])
@pytest.mark.parametrize("tester", [Jitter(), lambda _: [np.random.uniform(-1, random.random())]])
@pytest.mark.usefixtures("rough_learning")
def test_the_seed_alone_fixes_the_result_and_global_generators_are_untouched(method, tester):
    def run(seed):
        options = {"delta": [0.05], "epsilon": 0.1, "seed": seed, "max_runs": 1000}
        return stored_form(harness.quantify(drift(noise=0.02), tester, method, **options))

    np.random.seed(1), random.seed(1)
    first = run(0)
    drawn = np.random.random(), random.random()
    assert first == run(0) != run(1)
    np.random.seed(1), random.seed(1)
    assert drawn == (np.random.random(), random.random())


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        ({"epsilon": 0}, "epsilon should be greater than 0"),
        ({"epsilon": 1}, "epsilon should be less than 1"),
        ({"beta": np.nan}, "beta"),
        ({"beta": 1.5}, "beta"),
        ({"delta": [1, 1]}, "delta has 2 values, but the state has 6"),
        ({"delta": [0] * 6}, "delta should be greater than 0"),
        ({"delta": None, "method": "cover"}, "delta is required"),
        ({"delta": [0.01] * 6}, "too big for memory"),
        ({"initial_delta": [0.1] * 6}, "at least delta"),
        ({"seed": -1}, "seed"),
        ({"method": "lerned"}, "did you mean 'learned'"),
        ({"worker": 2}, "did you mean 'workers'"),
    ],
)
def test_bad_settings_are_refused_before_any_work(robots, tmp_path, bad, complaint):
    with pytest.raises(InputError, match=complaint):
        harness.quantify(robots, pytest.fail, **{"delta": COARSE, "out": tmp_path / "out"} | bad)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("budget", [10, 320])
def test_a_spent_budget_is_never_a_certificate(budget):
    system = still(lambda states: states[:, 0] > 0.5)
    result = harness.quantify(system, delta=[0.005], epsilon=0.01, max_runs=budget)
    assert not result.certified
    assert "budget" in result.reason
    assert result.runs <= budget
    assert not result.safe_set.contains(line()).any()
