from dataclasses import replace

import numpy as np
import pytest
from gymnasium import spaces

import agents
import harness
from harness.jobs.consensus.consensus import Comparison
from harness.jobs.consensus.ranking import rank
from harness.stats.intervals import Rate
from tests.systems import COARSE, Jitter, ledge, line, push, retreat, still, toy

OPTIONS = {"delta": [0.01], "epsilon": 0.01, "event": "failure", "ranking_runs": 2000}


def test_a_tester_against_itself_is_never_no_consensus():
    system = still(lambda states: (states[:, 0] - 0.6).clip(0) ** 2)
    options = {**OPTIONS, "condition_states": 0, "noise_floor": False, "ranking_runs": 10}
    verdicts = [
        harness.consensus(system, {"a": None, "b": None}, seed=seed, **options).verdict
        for seed in range(15)
    ]
    assert set(verdicts) == {"consensus"}


def test_cbf_against_the_unshielded_predictive_tester_is_no_consensus(robots):
    testers = {name: agents.make(name) for name in ("cbf", "predictive-unshielded")}
    result = harness.consensus(robots, testers, delta=COARSE, epsilon=0.02, max_runs=30_000)
    assert result.verdict == "no-consensus"
    assert [each.tester for each in result.ranking] == ["predictive-unshielded", "cbf"]
    check = next(check for check in result.cross_checks if check.standing == "above")
    assert (check.owner, check.tester) == ("cbf", "predictive-unshielded")
    assert len(check.counterexamples) == sum(rate.count for rate in check.rates.values())


def one_sided(tester_matters):
    """Fails above 0.8, or above 0.8 - `tester_matters` when pushed. Nothing moves."""
    return toy(lambda s, actions, _: (s, s[:, 0] > 0.8 - tester_matters * (actions[:, 0] > 0)))


def test_rates_overlap_and_common_set_match_the_closed_form():
    result = harness.consensus(one_sided(0.2), {"mild": retreat, "harsh": push}, **OPTIONS)
    assert result.verdict == "no-consensus"
    checks = {(check.owner, check.tester): check for check in result.cross_checks}
    everywhere = checks["mild", "harsh"].rates["uniform over the centroids"]
    assert everywhere.low < 0.25 < everywhere.high
    assert checks["harsh", "mild"].standing == "within"
    assert [each.share for each in result.overlaps] == pytest.approx([0.5, 1], abs=0.06)
    assert [certificate.tester for certificate in result.common.certificates] == ["mild", "harsh"]
    assert result.safe_set.contains(line()).mean() == pytest.approx(0.6, abs=0.03)
    assert result.runs > sum(each.runs for each in result.results.values())


@pytest.mark.parametrize(
    ("mild", "harsh", "verdict"),
    [
        (lambda x: x > 0.95, lambda x: x > 0.65, "inconclusive"),
        (lambda x: (x > 0.6) & (x < 0.8), lambda x: x > 0.8, "inconclusive"),
        (lambda x: 0.6 * (x > 0.6), lambda x: x > 0.6, "consensus"),
    ],
    ids=["one is stronger", "each has its own starts", "they differ where both fail"],
)
def test_cautious_sets_make_no_consensus(mild, harsh, verdict, monkeypatch):
    def fails(states, actions, luck):
        return states, luck < np.where(actions[:, 0] > 0, harsh(states[:, 0]), mild(states[:, 0]))

    system = toy(fails)
    cautious = harness.validate(system, push, harness.Boxes([0], [0.5]), epsilon=0.01)
    cautious = replace(cautious, settings=cautious.settings | {"method": "learned"})

    def quantified(*_):
        yield from ()
        return cautious

    monkeypatch.setattr(Comparison, "_quantified", quantified)
    options = {"condition_states": 0, "challenge": False, "epsilon": 0.01}
    result = harness.consensus(system, {"mild": retreat, "harsh": push}, **options)
    assert {check.standing for check in result.cross_checks} == {"within"}
    assert result.verdict == verdict
    if verdict == "inconclusive":
        assert (result.dispute.owner, result.dispute.is_shown) == ("mild", True)
        assert result.dispute.own_rate.rate < 0.01 < 0.2 < result.dispute.rate.high
        assert "too cautious" in result.statement()


def test_it_is_inconclusive_at_the_tolerance_or_without_a_certificate():
    # Pushing fails from one centroid of the 50 in the mild set: exactly the tolerance.
    system = toy(lambda s, a, luck: (s, (a[:, 0] > 0) & (s[:, 0] > 0.98)))
    testers = {"mild": retreat, "harsh": push}
    assert harness.consensus(system, testers, **OPTIONS).verdict == "inconclusive"
    starved = harness.consensus(system, testers, max_runs=50, **OPTIONS)
    assert starved.verdict == "inconclusive"
    assert not starved.common.certified
    assert "no certified set" in str(starved)


def test_ties_are_shown_as_ties():
    counts = {"a": 100, "b": 500, "c": 110, "d": 5}
    ranks = rank({name: Rate.from_counts(count, 1000) for name, count in counts.items()})
    assert [(each.tester, str(each)) for each in ranks] == [
        ("b", "1"),
        ("c", "2 (tied)"),
        ("a", "2 (tied)"),
        ("d", "4"),
    ]


def test_one_tester_is_not_enough(robots):
    with pytest.raises(harness.InputError, match="at least two"):
        harness.consensus(robots, {"cbf": "cbf"}, delta=COARSE)


class Picks:
    def __init__(self, *actions):
        self.actions = actions

    def reset(self, observations, rng):
        self._rng = rng

    def act(self, observations, runs):
        return self._rng.choice(self.actions, len(runs))


def condition(system, nominal, other):
    options = {**OPTIONS, "epsilon": 0.05, "ranking_runs": 10, "noise_floor": False}
    return harness.consensus(system, {"nominal": nominal, "other": other}, **options).conditions[0]


def test_the_condition_fails_with_a_true_witness_for_continuous_actions():
    found = condition(ledge(), Jitter(-1, 0), Jitter(-1, 1))
    assert found.status == "fails"
    for witness in found.witnesses:
        assert (witness.taken_by, witness.never_by) == ("other", "nominal")
        assert witness.state[0] < 0.9 <= witness.state[0] + 0.1 * witness.action[0]
        assert witness.led_to == pytest.approx([witness.state[0] + 0.1 * witness.action[0]])
        assert witness.ending(ledge(names=["x"], units=["m"]).domain).startswith(
            "to failure, at x = "
        )


def test_the_condition_fails_with_a_true_witness_for_discrete_actions():
    system = ledge(spaces.Discrete(3), moves=lambda actions: actions - 1.0)
    found = condition(system, Picks(0, 1), Picks(0, 1, 2))
    assert found.status == "fails"
    assert all(each.action == [2] and each.state[0] >= 0.8 for each in found.witnesses)


def test_the_condition_holds_when_only_harmless_actions_differ():
    discrete = ledge(spaces.Discrete(3), moves=lambda actions: actions - 1.0, horizon=1)
    assert condition(discrete, Picks(0, 2), Picks(1, 2)).status == "holds"
    assert condition(ledge(), Jitter(-1, 1), Jitter(-0.2, 1)).status == "holds"


def test_the_condition_is_not_tested_when_nothing_is_critical():
    found = condition(still(lambda s: 0, failed=harness.Boxes([0.5], [1])), Jitter(), push)
    assert found.status == "not tested"
    assert found.states > 0
    assert condition(still(lambda s: 0), Jitter(), push).status == "not tested"


def test_each_set_is_asked_about_the_share_sample_once(monkeypatch):
    sizes, contains = [], harness.SafeSet.contains_starts

    def counted(self, starts):
        sizes.append(len(starts))
        return contains(self, starts)

    monkeypatch.setattr(harness.SafeSet, "contains_starts", counted)
    options = {"epsilon": 0.1, "noise_floor": False, "challenge": False, "condition_states": 0}
    assert harness.consensus(one_sided(0), {"a": push, "b": retreat}, **options).certified
    assert sizes.count(100_000) == 2
