"""Soundness: over many seeds, false certificates stay within β."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import harness
from harness import Boxes
from harness.execution.rollout_buffer import RolloutBuffer
from harness.execution.run_counter import RunCounter
from harness.jobs.certification.certifier import certify
from harness.jobs.certification.shares import ShareSample
from harness.methods.learning.level_sets import LevelSets
from harness.methods.method import MethodSettings
from harness.safe_sets.family import Family
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.learned_set import LearnedSet
from harness.safe_sets.risk_network import HEADS, RiskNetwork
from harness.simulation.failure.judge import Judge
from harness.simulation.record import SystemRecord
from harness.stats.zero_failures import runs_needed
from tests.systems import line, still, toy

SEEDS, BETA = 200, 0.1


def scattered(states):
    """One cell in twenty always fails. Pruning them one by one tempts a rule to stop early."""
    return (states[:, 0] * 2000).astype(int) % 20 == 7


@pytest.mark.parametrize(("rule", "seeds"), [("spending", 100), ("paper", 30)])
def test_false_certificates_of_cover(rule, seeds, monkeypatch):
    monkeypatch.setattr(ShareSample, "starts", line(4000))  # no share is looked at
    system, false, is_sound = still(scattered), 0, rule == "spending"
    for seed in range(seeds):
        result = harness.quantify(
            system, delta=[1 / 4000], epsilon=0.02, rule=rule, seed=seed, check=False
        )
        assert result.certified
        false += scattered(result.safe_set.centroids()).mean() > 0.02
    assert false <= BETA * seeds if is_sound else false > 2 * BETA * seeds
    assert ("unsound" in " ".join(result.caveats())) != is_sound


def family_along_x(runs, edge_runs=None):
    """The sets x < t of the unit line, by a network whose score is x plus a constant."""
    domain = harness.Domain.from_bounds([0], [1])
    heads = np.zeros((1, HEADS, 4), np.float32)
    heads[..., 1] = 1 / 16
    layers = [np.zeros((1, 2, 3), np.float32), np.zeros((1, 1, 4), np.float32), heads]
    network, tops = RiskNetwork(-np.ones(1), np.ones(1), layers), np.linspace(0.3, 1, 36)
    at = partial(np.interp, xp=[0, 1], fp=network.score(domain, np.array([[0.0], [1.0]])))
    edges = [(at(0.8 * top), 0.2) if edge_runs else () for top in tops]
    members = [
        LearnedSet(domain, network, at(top), *edge) for top, edge in zip(tops, edges, strict=True)
    ]
    counts = dict(zip(members[0].start_distributions(), [runs, edge_runs], strict=False))
    return LevelSets(members, tops, counts, estimate=None)


def certified_or_none(*arguments, **settings):
    certified, reason = decision(*arguments, **settings)
    return None if reason else certified


def decision(proposal, chance, seed, **settings):
    """Drive the certifier alone, with a method that proposes the same thing again and again."""

    def propose(needed):
        yield from ()
        return proposal

    method = SimpleNamespace(
        event="failure",
        stakes_on_first_attempt=isinstance(proposal, Family),
        propose=propose,
        wants=lambda _: {},
        learn=lambda _: None,
    )
    system = SystemRecord("", harness.Domain.from_bounds([0], [1]), 1, {})
    counter = RunCounter(
        "", system.domain, np.random.default_rng(seed), budget=settings.pop("budget")
    )
    job, luck = certify(method, MethodSettings(beta=BETA, **settings), system, counter), counter.rng
    try:
        request = next(job)
        while True:
            request = job.send(
                Answer(request, luck.random(len(request)) < chance(request.starts[:, 0]))
            )
    except StopIteration as finished:
        return finished.value


@pytest.mark.parametrize(("edge_runs", "limit"), [(None, 0.6), (1500, 0.6 / 1.8)])
def test_a_family_whose_rate_rises_smoothly_through_epsilon(edge_runs, limit):
    """The risk is x/6. So x < t fails at t/12, and its riskiest fifth at 0.15 t."""
    family = family_along_x(600, edge_runs)
    found = [
        certified_or_none(family, lambda x: x / 6, seed, epsilon=0.05, budget=5000)
        for seed in range(SEEDS)
    ]
    tops = np.array([family.shares[each.member] for each in found if each])
    assert (tops > limit).sum() <= BETA * SEEDS
    assert np.median(tops) > 0.6 * limit
    assert all(each.certificate.failures for each in found if each and each.member > 5)


def test_retrying_a_family_cannot_wear_the_certifier_down():
    family = family_along_x(300)
    passed = sum(
        certified_or_none(family, lambda x: 0.0501, seed, epsilon=0.05, budget=3000) is not None
        for seed in range(400)
    )
    assert 0.02 < passed / 400 <= BETA


@pytest.mark.parametrize("rate", [0.052, 0.1])
def test_fallbacks_and_certificates_together_stay_within_beta(rate):
    """Several attempts, of which the best-looking fallback is kept."""
    family = family_along_x(300)
    claims = [decision(family, lambda x: rate, s, epsilon=0.05, budget=900) for s in range(600)]
    bounds = np.array([claim.certified.certificate.epsilon for claim in claims])
    assert 0.02 < (bounds < rate).mean() <= BETA
    assert np.median(bounds) < 2.5 * rate


@pytest.mark.parametrize(("rule", "least", "most"), [("spending", 0.05, 0.115), ("paper", 0.9, 1)])
def test_a_method_that_only_retries_cannot_wear_the_certifier_down(rule, least, most):
    """With no search in the way, and a true rate barely above ε: the worst case for the bound."""
    claim = as_safe_set(Boxes([0], [1]), harness.Domain.from_bounds([0], [1]))

    passed = sum(
        certified_or_none(claim, lambda x: x < 0.101, seed, epsilon=0.1, rule=rule, budget=1000)
        is not None
        for seed in range(600)
    )
    assert least <= passed / 600 <= most


class Answer:
    planning_runs, causes, failure_steps, returns = 0, None, None, None

    def __init__(self, request, failed):
        self.starts, self.steps = request.starts, np.ones(len(failed), dtype=int)
        self.failed, self.crashed, self.ended_early = failed, failed & False, failed & False

    def __len__(self):
        return len(self.failed)


def test_validate_passes_as_often_as_theorem_1_says():
    system = still(lambda states: 0.02)
    results = [
        harness.validate(system, None, Boxes([0], [1]), epsilon=0.05, seed=s) for s in range(SEEDS)
    ]
    passes = sum(result.certified for result in results)
    assert stats.binomtest(passes, SEEDS, 0.98 ** runs_needed(0.05, BETA)).pvalue > 1e-3


def test_validate_reuses_no_run_of_quantify():
    seen = []

    def dynamics(states, actions, _):
        # The runs with random actions, made because none fails, are no evidence and may repeat.
        seen.append(states[actions[:, 0] == 0, 0])
        return states, np.zeros(len(states), dtype=bool)

    system = toy(dynamics)
    result = harness.quantify(system, None, "learned", epsilon=0.05, seed=0)
    before, seen[:] = np.concatenate(seen), []
    assert harness.validate(system, None, result.safe_set, epsilon=0.05, seed=0).certified
    after = np.concatenate(seen)
    assert min(len(before), len(after)) > 40
    assert not np.isin(after, before).any()


def test_validate_refuses_what_it_cannot_test(robots):
    system = still(lambda states: 0, failed=Boxes([0.5], [1]))
    assert "empty" in harness.validate(system, None, Boxes([0.6], [0.7])).reason
    assert "empty" in harness.validate(system, None, lambda state: False).reason
    with pytest.raises(harness.InputError, match="outside the state box"):
        harness.validate(system, None, Boxes([0], [2]))
    with pytest.raises(harness.InputError, match="another state box"):
        harness.validate(robots, "cbf", harness.quantify(system, delta=[0.1], epsilon=0.1).safe_set)


def test_overlapping_boxes_are_sampled_uniformly():
    claim = as_safe_set(Boxes([[0], [0.1]], [[0.3], [0.5]]), harness.Domain.from_bounds([0], [1]))
    sample = claim.sample(np.random.default_rng(0), 5000)[:, 0]
    assert stats.kstest(sample, stats.uniform(0, 0.5).cdf).pvalue > 1e-3


def test_nested_sets_each_count_the_runs_that_leave_them():
    """A run goes from x to x + x²/10 and back. It leaves x < t at a rate of 5% if t is 0.554."""
    family, domain = family_along_x(2000), harness.Domain.from_bounds([0], [1])
    system = SystemRecord("", domain, 2, {})

    def propose(needed):
        yield from ()
        return family

    def answer(request):
        buffer = RolloutBuffer(2, 1, 0, len(request))
        buffer.rewind(len(request))
        x = request.starts[:, 0]
        buffer.states[:, 0, : len(x)], buffer.steps[:] = [x + x**2 / 10, x], 2
        return buffer.outcomes(request, Judge(domain))

    def top_certified(seed):
        method = SimpleNamespace(
            event="failure-or-leaving", stakes_on_first_attempt=True, propose=propose
        )
        counter = RunCounter("", domain, np.random.default_rng(seed), budget=2000)
        job = certify(method, MethodSettings(epsilon=0.05, beta=BETA), system, counter)
        try:
            request = next(job)
            while True:
                request = job.send(answer(request))
        except StopIteration as finished:
            certified, reason = finished.value
        return 0.0 if reason else family.shares[certified.member]

    tops = np.array([top_certified(seed) for seed in range(100)])
    assert 0 < (tops > 0.554).sum() + 1 <= BETA * 100
    assert np.median(tops) > 0.3
