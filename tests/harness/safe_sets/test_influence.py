"""Influence, against total effects that are known in closed form."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import harness
from harness.safe_sets.influence import influence_of, leading
from harness.safe_sets.safe_set import ClaimedSet
from harness.safe_sets.start_sample import StartSample
from tests.systems import ROOT, still


@pytest.mark.parametrize("widths", [(0.5, 0.8, 1), (0.999, 0.998, 1), (0.05, 0.2, 1)])
def test_a_box_has_the_total_effects_of_its_sides_however_rare_it_or_the_rest_is(widths):
    domain = harness.Domain.from_bounds([0, 0, 0], [1, 1, 1])
    box = ClaimedSet.from_claim(domain, harness.Boxes([0, 0, 0], widths))
    starts = domain.sample(np.random.default_rng(0), 400_000)
    influence = influence_of(box, StartSample.of(starts, ~box.contains(starts), 2000))
    # Redrawing side i leaves the box with probability volume × (1 - width i).
    expected = (1 - np.array(widths)) / (1 - np.array(widths)).sum()
    assert [influence[name] for name in domain.names] == pytest.approx(expected, abs=0.04)
    assert list(influence.values()) == sorted(influence.values(), reverse=True)
    assert sum(influence.values()) == pytest.approx(1)


def test_a_loaded_result_has_it_though_its_starts_cannot_be_drawn(tmp_path):
    system = still(lambda s: s[:, 2] > 0.6, 3, starts=[norm(0.5, 0.1)] * 3)
    result = harness.quantify(system, None, epsilon=0.05, out=tmp_path)
    assert result.influence["s2"] > 0.9
    assert harness.load(tmp_path).summary()["influence"] == result.influence
    assert re.search(r"depends most on +s2$", str(result), re.MULTILINE)
    assert replace(harness.load(tmp_path), samples=None).influence == {}
    assert replace(harness.load(tmp_path, system), samples=None).influence["s2"] > 0.9

    fair, chosen = result.samples.fair_runs, result.samples.chosen_runs
    assert sum(fair.totals) + sum(chosen.totals) <= result.runs
    assert fair.totals[1] + chosen.totals[1] == result.counterexamples.failures
    for runs in (fair, chosen):
        assert len(runs) and np.array_equal(runs.marked, runs.starts[:, 2] > 0.6)


def test_a_fallback_from_logs_has_it_and_a_bystander_gets_little():
    starts = np.random.default_rng(0).normal(size=(1500, 3))
    starts[:, 2] = 0.7 * starts[:, 0] + 0.7 * starts[:, 2]
    result = harness.from_runs(starts, starts[:, 0] > 1, names=["a", "b", "follows_a"])
    assert result.fallback.influence == result.influence
    assert result.influence["a"] > 0.95
    assert result.samples.fair_runs.totals[1] == (starts[:, 0] > 1).sum()


def test_it_is_empty_where_nothing_fails_and_for_a_predicate():
    system = still(lambda s: 0, 2)
    assert harness.quantify(system, None, epsilon=0.1).influence == {}
    assert harness.validate(system, None, lambda s: s[0] < 0.5, epsilon=0.1).influence == {}


def test_a_result_of_format_1_has_it():
    assert sum(harness.load(ROOT / "tests/formats/1/learned").influence.values()) == pytest.approx(
        1
    )


def test_the_leading_variables_leave_out_the_slight_ones():
    influence = {"a": 0.6, "b": 0.32, "c": 0.06, "d": 0.02}
    assert list(leading(influence, 4)) == ["a", "b", "c"]
    assert list(leading(influence, 2)) == ["a", "b"]
    assert list(leading({"a": 0.97, "b": 0.03}, 4)) == ["a"]
    assert len(leading({str(name): 1 / 30 for name in range(30)}, 4)) == 4
