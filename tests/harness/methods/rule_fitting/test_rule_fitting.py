import numpy as np
import pytest

from harness.methods.rule_fitting.fitting import fit_cuts
from harness.methods.rule_fitting.forms import as_rules

NAMES = ["a", "b", "c", "d"]
POINTS, FRESH = np.random.default_rng(0).uniform(-1, 1, (2, 4000, 4))


def fit_rules(points, bad, names, rate, weights=None, max_rules=8, terms=2):
    weights = np.ones(len(points)) if weights is None else weights
    cuts = fit_cuts(points, bad.astype(float), weights, rate, max_rules, terms)
    return as_rules([cut.rounded(cut.form.values(points.T)) for cut in cuts], names)


@pytest.mark.parametrize(
    ("is_good", "count", "terms"),
    [
        (lambda a, b, c, d: (np.abs(a - 0.2) < 0.5) & (c > -0.4), 2, 1),
        (lambda a, b, c, d: a - 2 * d < 0.5, 1, 2),
        (lambda a, b, c, d: b**2 + c**2 > 0.3, 1, 2),
        (lambda a, b, c, d: np.abs(a - b) > 0.3, 1, 2),
        (lambda a, b, c, d: a + b - c < 0.7, 1, 3),
    ],
)
def test_a_region_with_a_short_description_is_found(is_good, count, terms):
    rules = fit_rules(POINTS, ~is_good(*POINTS.T), NAMES, 0.01, max_rules=count, terms=terms)
    assert len(rules.texts) == count
    assert (rules.contains(FRESH) != is_good(*FRESH.T)).mean() < 0.03


def test_a_small_region_is_found_among_bad_points():
    good = (POINTS[:, 0] > 0.7) & (POINTS[:, 2] < -0.7)
    rules = fit_rules(POINTS, ~good, NAMES, 0.1, max_rules=4, terms=1)
    assert rules.dims == [0, 2]
    assert (rules.contains(POINTS) != good).sum() < 0.1 * good.sum()


def test_weights_count_as_repeats():
    points, bad = np.array([[0.0], [1.0], [2.0]]), np.array([0, 1, 0])
    for weights, kept in ([5, 9, 1], [True, False, False]), ([1, 9, 5], [False, False, True]):
        rules = fit_rules(points, bad, ["a"], 0.01, weights=np.array(weights), max_rules=1)
        assert rules.contains(points)[np.array(kept)].all()
        assert not rules.contains(points)[1]


def test_no_limit_lies_on_a_value_that_many_points_have():
    points = np.round(POINTS, 1)
    good = np.round(points[:, 0] + points[:, 1], 1) <= 0.3
    rules = fit_rules(points, ~good, NAMES, 0.001, max_rules=2)
    assert (rules.contains(points) == good).all()
    assert (rules.contains(points.astype(np.float32)) == good).all()


def test_nothing_to_tell_apart_gives_no_rules():
    assert not fit_rules(POINTS, np.zeros(len(POINTS)), NAMES, 0.01).texts
    assert not fit_rules(0 * POINTS, POINTS[:, 0] > 0, NAMES, 0.01).texts
