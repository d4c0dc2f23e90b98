"""The generic testers."""

import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

import agents
import harness
from benchmarks import models
from harness.simulation.testers.adapters import as_tester
from tests.systems import drift, ledge, push, retreat, toy

SPACES = {
    "box": (spaces.Box(-1, 1, (1,)), lambda actions: actions[:, 0]),
    "discrete": (spaces.Discrete(3, start=-1), lambda actions: actions),
    "multi": (spaces.MultiDiscrete([2, 2]), lambda actions: actions[:, 0] - actions[:, 1]),
}


def actions_of(name, system, runs=2000):
    tester, seen = as_tester(name, system), np.zeros((runs, 1))
    tester.reset(seen, np.random.default_rng(0))
    return np.array([tester.act(seen, np.arange(runs)) for _ in range(system.horizon)])


def test_random_is_uniform_on_any_system():
    actions = actions_of("random", ledge(spaces.Box(-2, 5, (1,)), horizon=3))
    assert stats.kstest(actions.ravel(), stats.uniform(-2, 7).cdf).pvalue > 0.01
    choices = actions_of("random", ledge(*SPACES["discrete"], horizon=3))
    assert stats.chisquare(np.bincount(choices.astype(int).ravel() + 1)).pvalue > 0.01


def test_bang_bang_holds_extremes_for_spans_short_and_long():
    actions = actions_of("bang-bang", ledge(spaces.Box(-2, 5, (1,)), horizon=40))[..., 0]
    switches = (np.diff(actions, axis=0) != 0).sum(axis=0)
    assert set(actions.ravel()) == {-2, 5}
    assert (switches == 0).mean() > 0.1
    assert (switches > 10).mean() > 0.05


@pytest.mark.parametrize("space", SPACES)
def test_the_planner_breaks_every_start_that_can_be_broken(space):
    estimate = harness.estimate(ledge(*SPACES[space], horizon=4), "planner", runs=2000)
    assert estimate.low < 0.4 / 0.9 < estimate.high
    assert estimate.planning_runs > 20 * estimate.runs


def test_the_planner_finds_the_rhythm_of_a_spring():
    model = models.spring()
    truth = models.spring_is_unsafe(model.starts(20_000, np.random.default_rng(0))).mean()
    rates = [harness.estimate(model.system(), each, runs=1000) for each in (push, "planner")]
    assert rates[0].high < 0.6 * truth
    assert 0.85 * truth < rates[1].rate < truth


def test_the_planner_does_not_foresee_noise():
    def dynamics(states, actions, luck):
        return states, np.abs((actions[:, 0] + 1) / 2 - luck) < 0.1

    assert harness.estimate(toy(dynamics), agents.make("planner", tries=24), runs=500).low < 0.2


@pytest.mark.slow
def test_a_planner_gives_the_same_on_workers_and_its_failures_replay():
    system, planner = drift(noise=0.02), agents.make("planner", tries=8)
    here, there = (
        harness.validate(system, planner, harness.Boxes([0], [0.8]), epsilon=0.05, workers=count)
        for count in (1, 2)
    )
    assert (here.reason, here.planning_runs) == (there.reason, there.planning_runs)
    assert harness.replay(here, 0, system).exact


@pytest.mark.parametrize(
    ("name", "options", "runs"), [("bang-bang", {}, 20_000), ("planner", {"tries": 16}, 1000)]
)
def test_generic_testers_are_shielded_on_the_two_robots(name, options, runs):
    system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=30)
    shielded, bare = (
        harness.estimate(system, agents.make(each, **options), runs=runs)
        for each in (name, f"{name}-unshielded")
    )
    assert shielded.high < bare.low


def test_a_system_with_nothing_to_attack_is_refused():
    undisturbed = drift(subject=retreat)
    for work in (
        undisturbed.adversary_env,
        lambda: harness.estimate(undisturbed, "planner"),
        lambda: agents.worst_case(undisturbed),
        lambda: agents.train("unused", system=undisturbed),
    ):
        with pytest.raises(harness.InputError, match="no disturbance"):
            work()
    with pytest.raises(harness.InputError, match="two-robot"):
        harness.estimate(ledge(), agents.make("planner", shielded=True))
