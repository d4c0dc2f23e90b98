import numpy as np
import pytest

import harness
from tests.systems import line, still

POINTS = np.random.default_rng(0).random((200_000, 2))


def learn(system, epsilon=0.003, **options):
    return harness.quantify(system, None, "learned", epsilon=epsilon, **options)


def discs(states):
    centres = np.array([[0.2, 0.2], [0.8, 0.3], [0.5, 0.85]])
    return (np.linalg.norm(states[:, None] - centres, axis=2) < 0.08).any(axis=1)


def across_the_seam(states):
    return (np.abs(states[:, 0] - 0.5) > 0.42) & (states[:, 1] > 0.5)


def noisy(states):
    return ((states[:, 0] - 0.7) / 0.2).clip(0, 1)


@pytest.mark.parametrize(
    ("chance", "facts"), [(discs, {}), (across_the_seam, {"periodic": [0]}), (noisy, {})]
)
def test_the_set_is_safe_and_tight(chance, facts):
    result = learn(still(chance, 2, **facts))
    held = result.safe_set.contains(POINTS)
    assert result.certificate.starts == ["uniform over the set"]
    assert chance(POINTS[held]).mean() < 0.003
    assert 1 - held.mean() < 1.7 * (chance(POINTS) > 0).mean()
    assert result.excluded_share == pytest.approx(1 - held.mean(), abs=0.005)
    assert result.leaving_rate.count == 0
    assert not result.too_coarse


def test_a_margin_leads_to_failures_too_rare_to_meet_by_chance():
    def distance(states):
        return np.linalg.norm(states - [0.3, 0.6], axis=1) - 0.004

    guided = learn(still(lambda states: distance(states) < 0, 2, margins=distance), 0.001)
    assert guided.counterexamples.failures > 20  # by chance, one run in 20,000 would fail
    assert guided.certified
    assert not guided.safe_set.contains([[0.3, 0.6]])[0]


def test_no_failures_at_all():
    result = learn(still(lambda states: 0))
    assert result.safe_set.contains(line()).all()
    assert result.too_coarse


def test_nothing_but_failures():
    result = learn(still(lambda states: 1))
    assert not result.certified
    assert "all" in result.reason
    assert not result.candidate.contains(line()).any()


def test_failures_everywhere_above_epsilon():
    assert not learn(still(lambda states: 0.2), epsilon=0.02).certified


@pytest.mark.slow
def test_at_gamma_100_little_or_nothing_is_safe():
    system = harness.GymSystem("safegym:TwoRobotCBF-v0", env_kwargs={"gamma": 100})
    result = harness.quantify(system, "predictive", "learned", epsilon=0.003)
    assert result.implied_failure_rate > 0.6
    if result.certified:
        assert harness.estimate(system, "predictive", runs=5000, within=result.safe_set).low < 0.003


def test_rare_failures_over_a_wide_region_are_excluded_and_not_called_too_coarse():
    result = learn(still(lambda states: 0.02 * (states[:, 0] > 0.5)), epsilon=0.002)
    assert result.certified
    assert 0.02 * (line()[result.safe_set.contains(line())] > 0.5).mean() <= 0.002
    assert not result.too_coarse
    assert "cautious" in result.notes[0]
