import re

import numpy as np
import pytest
from scipy.special import expit
from threadpoolctl import threadpool_info, threadpool_limits

import harness
from benchmarks import models
from harness.domain.clearance import clearance_of
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.learning.trainer import loss_gradients
from harness.safe_sets.risk_network import HEADS, SHARPNESS, forward
from harness.utils.threads import one_blas_thread
from tests.systems import line, push, retreat, still, toy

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
    assert np.abs(result.risk(POINTS) - chance(POINTS)).mean() < 0.02
    assert 1 - held.mean() < 1.7 * (chance(POINTS) > 0).mean()
    assert result.excluded_share == pytest.approx(1 - held.mean(), abs=0.005)
    assert result.leaving_rate.count == 0
    assert result.edge_rate.runs > 0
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
@pytest.mark.usefixtures("rough_learning")
def test_at_gamma_100_little_or_nothing_is_safe():
    system = harness.GymSystem("safegym:TwoRobotCBF-v0", env_kwargs={"gamma": 100})
    result = harness.quantify(system, "predictive", "learned", epsilon=0.003, max_runs=20_000)
    assert result.implied_failure_rate > 0.6
    if result.certified:
        assert harness.estimate(system, "predictive", runs=5000, within=result.safe_set).low < 0.003


@pytest.mark.parametrize("method", ["learned", "rules"])
def test_a_coarse_epsilon_admits_riskier_starts(method):
    system = still(lambda states: 0.8 * states[:, 0])  # the set x < t fails at the rate 0.4 t
    result = harness.quantify(system, None, method, epsilon=0.25, max_runs=2000)
    assert 0.45 < result.safe_set.contains(line()).mean() <= 0.25 / 0.4


def test_rare_failures_over_a_wide_region_are_excluded_and_not_called_too_coarse():
    result = learn(still(lambda states: 0.02 * (states[:, 0] > 0.5)), epsilon=0.002)
    assert result.certified
    assert 0.02 * (line()[result.safe_set.contains(line())] > 0.5).mean() <= 0.002
    assert not result.too_coarse
    assert "cautious" in result.notes[0]


@pytest.mark.slow
def test_most_passing_starts_are_kept_in_eight_dimensions():
    model = models.cars(4)
    result = harness.quantify(model.system(), epsilon=0.003, max_runs=8000)
    starts = model.starts(100_000, np.random.default_rng(0))
    passes = (starts[:, 0::2] > starts[:, 1::2] ** 2 / 8).all(axis=1)
    held = result.safe_set.contains(starts)
    assert 7500 < result.runs <= 8000
    assert held[passes].mean() > 0.9
    assert (~passes[held]).mean() < 0.003


def slow_rise(states):
    """Two of ten variables matter, and no start is sure to pass."""
    return expit(9 * states[:, 0] + 5 * np.abs(2 * states[:, 1] - 1) - 11)


def test_noisy_outcomes_in_many_dimensions():
    result = learn(still(slow_rise, 10), 0.01, max_runs=4000)
    starts = np.random.default_rng(0).random((50_000, 10))
    risks, held = slow_rise(starts), result.safe_set.contains(starts)
    ordered = np.sort(risks)
    best = (ordered.cumsum() / np.arange(1, len(risks) + 1) <= 0.01).mean()
    assert held.mean() > 0.7 * best
    assert risks[held].mean() < 0.01
    assert result.certificate.runs > 1200
    for part in np.split(np.argsort(estimated := result.risk(starts)), 5):
        assert estimated[part].mean() == pytest.approx(risks[part].mean(), rel=0.4, abs=0.003)

    (row,) = [row for row in result.trade_off if row.certified]
    assert result.failure_rate.rate == row.rate == result.certificate.failures / row.runs
    rates = np.cumsum(risks[np.argsort(estimated)]) / np.arange(1, len(risks) + 1)
    for row in result.trade_off:
        assert row.rate == pytest.approx(rates[int(row.share * len(rates)) - 1], rel=0.5, abs=0.005)


def test_a_flat_low_risk_is_certified_everywhere():
    system = still(lambda states: 0.003, 2)
    results = [learn(system, 0.01, max_runs=2000, seed=seed) for seed in range(3)]
    assert np.median([each.implied_failure_rate for each in results]) < 0.1


def test_scores_use_one_blas_thread_and_give_the_others_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread():
            with one_blas_thread():
                assert threads() == {1}
            assert threads() == {1}
        assert threads() == before


def test_the_default_method_follows_delta():
    system = still(lambda states: 0)
    assert harness.quantify(system, epsilon=0.1).method == "learned"
    assert harness.quantify(system, epsilon=0.1, delta=[0.1]).method == "cover"
    with pytest.raises(harness.InputError, match="delta is required"):
        harness.quantify(system, initial_delta=[0.1])
    with pytest.raises(harness.InputError, match="edge_share is for method 'learned'"):
        harness.quantify(system, delta=[0.1], edge_share=0.1)


@pytest.mark.parametrize("edge_share", [None, 0.05])
def test_too_small_a_budget_is_refused_with_one_that_works(edge_share):
    with pytest.raises(harness.InputError, match="least that would do") as refusal:
        learn(still(pytest.fail), 0.01, max_runs=100, edge_share=edge_share)
    least = int(re.search(r"do is ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    result = learn(still(lambda s: s[:, 0] > 0.7), 0.01, max_runs=least, edge_share=edge_share)
    assert result.certified
    assert result.runs <= least


def test_it_stops_when_more_runs_no_longer_pay():
    result = learn(still(lambda states: states[:, 0] > 0.7), 0.01, max_runs=1_000_000)
    assert result.runs < 20_000
    assert result.excluded_share == pytest.approx(0.3, abs=0.005)
    assert [note.topic for note in result.notes] == ["no-tester"]


def test_it_says_when_more_runs_would_help():
    result = learn(models.platoon().system(), 0.02, max_runs=700)
    (note,) = [note for note in result.notes if note.kind == "advice"]
    assert note.facts["max_runs"] > 700


def ramp(states):
    return ((states[:, 0] - 0.5) / 2).clip(0)


def test_the_edge_is_certified_too():
    plain, strict = (learn(still(ramp, 2), 0.01, edge_share=share) for share in (None, 0.05))
    assert strict.certificate.starts[1] == "uniform over the riskiest 5% of the set"
    assert plain.edge_rate.rate > 0.01
    assert "To certify the edge too, give edge_share" in " ".join(plain.caveats())

    edge = strict.safe_set.sample_edge(np.random.default_rng(0), 5000)
    assert ramp(edge).mean() < 0.01
    assert 0.35 < 1 - strict.excluded_share < 1 - plain.excluded_share
    members = POINTS[strict.safe_set.contains(POINTS)]
    in_edge = strict.risk(members) >= strict.risk(edge).min()
    assert in_edge.mean() == pytest.approx(0.05, abs=0.01)


def test_an_edge_tells_testers_apart_where_the_average_cannot():
    system = toy(
        lambda s, a, _: (s, s[:, 0] > 0.995 - 0.004 * (a[:, 0] > 0)), margins=lambda s: -s[:, 0]
    )
    options = {"epsilon": 0.01, "condition_states": 0, "noise_floor": False, "ranking_runs": 10}
    plain, strict = (
        harness.consensus(system, {"mild": retreat, "harsh": push}, edge_share=share, **options)
        for share in (None, 0.01)
    )
    assert (plain.verdict, strict.verdict) == ("consensus", "no-consensus")
    assert plain.results["mild"].too_coarse
    assert not strict.results["mild"].too_coarse


def test_the_trade_off_follows_the_closed_form():
    result = learn(still(ramp), 0.01)
    (certified,) = [row for row in result.trade_off if row.certified]
    assert certified.share == pytest.approx(1 - result.excluded_share)
    assert certified.high <= 0.01
    shares = np.array([row.share for row in result.trade_off])
    assert (np.diff(shares) > 0).all() and shares[-1] == 1
    true_rates = (shares - 0.5).clip(0) ** 2 / 4 / shares
    assert [row.rate for row in result.trade_off] == pytest.approx(true_rates, abs=0.025)
    assert str(result.trade_off).count("certified") == 1
    assert result.risk([0.9]) == pytest.approx(0.2, abs=0.1)
    assert result.risk([[2.0]]).tolist() == [1]


def test_the_gradients_are_those_of_the_loss():
    rng, shapes = np.random.default_rng(0), [(16, 3), (8, 11), (2 * HEADS, 11)]
    layers = [0.2 * rng.standard_normal((3, *shape), dtype=np.float32) for shape in shapes]
    inputs, failed = rng.standard_normal((3, 3, 50)).astype(np.float32), rng.random((3, 50)) < 0.3
    margins = rng.uniform(0, 0.9, (3, 50))

    def loss(weights):
        scores, predicted = forward(weights, inputs).outputs.astype(float).transpose(1, 0, 2)
        errors = -predicted / SHARPNESS - np.where(failed, 0, margins)
        errors = np.abs(np.where(failed, errors.clip(0), errors))
        huber = np.where(errors < 0.02, errors**2 / 0.04, errors - 0.01)
        return (np.logaddexp(0, scores) - failed * scores + 4 * huber).sum() / 50

    for layer, gradient in enumerate(loss_gradients(layers, inputs, 1.0 * failed, margins)):
        step = 1e-3 * rng.standard_normal(gradient.shape).astype(np.float32)
        ends = [
            loss([w + sign * step if index == layer else w for index, w in enumerate(layers)])
            for sign in (1, -1)
        ]
        assert (ends[0] - ends[1]) / 2 == pytest.approx((gradient * step).sum(), rel=0.03)


@pytest.mark.parametrize(
    "failed",
    [harness.Ball([0], [1], 0.2), harness.Boxes([0.8, -9], [9, 9]), lambda state: state[0] >= 0.8],
)
def test_the_distance_to_c_stands_in_for_a_margin(failed):
    domain = harness.Domain.from_bounds([0, 0], [1, 1], failed=failed, outside="clip")
    states = POINTS[POINTS[:, 0] < 0.79][:500]
    assert clearance_of(domain)(states) == pytest.approx(0.8 - states[:, 0], abs=0.002)


def test_one_stray_failure_does_not_collapse_the_estimate():
    scores = np.linspace(-30, 5, 400)
    failed = (scores > 0) | (np.arange(400) == 20)
    estimate = RiskEstimate.from_runs(scores, failed, scores, 0.01)
    assert estimate.curve.floor > 1e-3
    assert 0.7 < estimate.fraction_at_rate(1e-3) < 6 / 7
