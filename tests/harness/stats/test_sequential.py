import numpy as np
import pytest
from scipy import integrate, stats

from harness.stats.sequential import is_shown_above, is_shown_below, least_runs, runs_to_decide


@pytest.mark.parametrize(
    ("shown", "events", "side"), [(is_shown_below, 4, (0, 0.01)), (is_shown_above, 19, (0.01, 1))]
)
def test_the_evidence_is_the_average_likelihood_ratio(shown, events, side):
    prior, mass = stats.beta(1, 1 / 0.03).pdf, np.diff(stats.beta(1, 1 / 0.03).cdf(side))[0]
    ratio = integrate.quad(
        lambda rate: stats.binom.pmf(events, 1000, rate) * prior(rate), *side, points=[0.005, 0.02]
    )[0] / (mass * stats.binom.pmf(events, 1000, 0.01))
    assert shown(events, 1000, 0.01, 1.001 / ratio) and not shown(events, 1000, 0.01, 0.999 / ratio)


@pytest.mark.parametrize("shown", [is_shown_below, is_shown_above])
def test_looking_after_every_run_stays_within_beta(shown):
    """The exact chance of ever crossing, at a rate of ε itself."""
    alive, crossed = np.ones(1), 0.0
    for runs in range(1, 200):
        alive = np.convolve(alive, [0.9, 0.1])[:45]
        crosses = np.array([shown(events, runs, 0.1, 0.1) for events in range(len(alive))])
        crossed, alive = crossed + alive[crosses].sum(), alive * ~crosses
    assert 0.02 < crossed <= 0.1


def test_the_least_runs_pass_and_are_more_than_a_single_test_needs():
    runs = least_runs(0.01, 0.1)
    assert is_shown_below(0, runs, 0.01, 0.1)
    assert 0.99**runs < 0.1 < 0.99 ** (runs / 3)


def test_the_runs_to_decide_are_a_little_more_than_enough():
    assert 4000 <= runs_to_decide(1000, lambda times: times >= 4) < 5500
    assert runs_to_decide(1000, lambda times: False) is None
