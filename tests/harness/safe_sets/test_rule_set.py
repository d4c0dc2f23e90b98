"""What a set of rules says of itself."""

import re

import pytest
from scipy import stats

import harness
from harness.safe_sets.rule_set import RuleSet


def definition(low, high, **more):
    domain = harness.Domain.from_bounds([low], [high], names=["x"], **more)
    return RuleSet.from_text(domain, f"x <= {high}").definition()


def test_it_says_that_the_failure_set_is_left_out():
    assert "the starts where" in definition(0, 1)
    for failed in harness.Boxes([0], [0.5]), lambda state: state[0] < 0.5:
        assert "the starts outside the failure set where" in definition(0, 1, failed=failed)


def test_a_narrow_range_far_from_zero_keeps_its_digits():
    assert "x from 4999997.5 to 5000003.25." in definition(4999997.5, 5000003.25)


def test_a_range_that_comes_from_a_sample_is_rounded_and_says_so():
    text = definition(0, 20, starts=[stats.uniform(1, 9)])
    ends = re.search(r"x from about (\d\.?\d{0,2}) to (\d+\.?\d{0,2}) \(as estimated", text)
    assert list(map(float, ends.groups())) == pytest.approx([1, 10], abs=0.3)
    assert "estimated" not in definition(0, 20)
