import pytest

from harness.stats.zero_failures import least_epsilon, runs_needed


def test_theorem_1_needs_the_least_sufficient_number_of_runs():
    assert runs_needed(1e-3, 0.1) == 2302
    assert 0.999**2302 <= 0.1 < 0.999**2301


def test_the_least_epsilon_is_the_rule_of_three():
    assert least_epsilon(10_000, 0.05) == pytest.approx(3 / 10_000, rel=0.002)
