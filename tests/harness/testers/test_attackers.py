"""The generic testers, the adversary's environment, and the challenge beside a consensus."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from scipy import stats

import agents
import harness
from benchmarks import models
from harness.testers.adapters import as_tester
from tests.systems import COARSE, Drift, drift, ledge, line, push, retreat, toy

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


class InADict(gymnasium.ObservationWrapper):
    def __init__(self):
        super().__init__(Drift())
        self.observation_space = spaces.Dict({"x": spaces.Box(-9, 9, (1,))})

    def observation(self, observation):
        return {"x": observation.astype(np.float32)}


def in_a_dict(**changes):
    def set_state(env, state):
        env.unwrapped.x = state
        return {"x": state}

    return drift(env=InADict, set_state=set_state, **changes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "system",
    [drift(0.01), in_a_dict(), ledge(*SPACES["multi"], horizon=3), models.air3d().system()],
)
def test_the_adversary_env_passes_both_checkers(system):
    from stable_baselines3.common import env_checker

    check_env(system.adversary_env())
    env_checker.check_env(system.adversary_env())


def test_the_reward_is_for_new_ground_and_for_failure():
    env = drift(horizon=6).adversary_env()
    env.reset(options={"state": [0.65]})
    steps = [env.step([action])[1:] for action in (1, -1, 1, 1, 1)]
    assert [reward > 1e-9 for reward, *_ in steps] == [True, False, False, True, True]
    assert steps[-1][0] > 1
    assert steps[-1][1:] == (True, False, {"failed": True})
    env.reset(options={"state": [0.1]})
    assert [env.step([0])[3] for _ in range(6)] == [False] * 5 + [True]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("system", [ledge(horizon=4), drift(horizon=4)], ids=["batch", "copies"])
def test_the_vector_form_fails_as_often_as_the_system(system, mode):
    envs, failures, runs = system.adversary_env(16, autoreset_mode=mode), 0, 0
    envs.reset(seed=0)
    for _ in range(400):
        seen, _, terminated, truncated, _ = envs.step(np.ones((16, 1)))
        failures, runs = failures + terminated.sum(), runs + (terminated | truncated).sum()
        assert seen.shape == (16, 1)
    assert stats.binomtest(int(failures), int(runs), 0.4 / 0.9).pvalue > 0.001


def test_each_of_the_vector_forms_runs_has_its_own_subject():
    class Tiring:
        steps = 0

        def __call__(self, observation):
            self.steps += 1
            return [1.0 if self.steps == 1 else 0.0]

    envs = drift(subject=Tiring(), disturbance=spaces.Box(-1, 1, (1,))).adversary_env(3)
    for _ in range(2):
        envs.reset(options={"state": [0.2]})
        assert [envs.step(np.zeros((3, 1)))[0] for _ in range(2)][-1] == pytest.approx(0.3)


def weak_consensus(**options):
    testers = {"still": None, "away": retreat}
    return harness.consensus(ledge(horizon=3), testers, epsilon=0.02, **options)


def test_a_challenge_breaks_what_weak_testers_agree_on(tmp_path):
    weak_consensus(out=tmp_path)
    result = harness.load(tmp_path)
    verdict, next_line = result.statement().splitlines()
    assert result.verdict == "consensus"
    assert verdict.startswith("These testers agree: 'still' and 'away'.")
    assert next_line.startswith("But a generic attacker breaks")
    assert result.challenges[-1].worst.low < 1 / 3 < result.challenges[-1].worst.high
    assert result.safe_set.contains(line()).mean() == pytest.approx(0.9)
    assert harness.replay(result, 0, ledge(horizon=3)).exact
    assert result.summary()["challenge"]["broken"]


def test_a_challenge_can_be_turned_off_and_spares_a_sound_set():
    assert weak_consensus(challenge=False).challenges is None
    strong = harness.consensus(ledge(horizon=3), {"a": push, "b": push}, epsilon=0.02)
    assert strong.challenges
    assert not strong.is_broken


def test_a_challenge_is_under_the_testers_shield():
    system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=50)
    options = {
        "epsilon": 0.01,
        "condition_states": 0,
        "noise_floor": False,
        "delta": COARSE,
        "event": "failure",
    }
    shielded = harness.consensus(system, {"a": "cbf", "b": "random"}, **options)
    bare = harness.consensus(system, {"a": "cbf", "b": None}, **options)
    assert (shielded.is_broken, bare.is_broken) == (False, True)


def test_a_challenge_that_breaks_the_simulator_does_not_cost_the_verdict():
    def dynamics(states, actions, luck):
        if (actions == 1).any():
            raise ArithmeticError("too much")
        return states, luck < 0

    result = harness.consensus(toy(dynamics), {"a": None, "b": retreat}, epsilon=0.05)
    assert (result.verdict, result.challenges) == ("consensus", None)
    assert "too much" in result.caveats()[-1]
