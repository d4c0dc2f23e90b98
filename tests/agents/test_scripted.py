import gymnasium
import numpy as np
import pytest
from scipy import stats

import agents
import harness
from agents.scripted import normal_pairs
from tests.systems import drift

ID = "safegym:TwoRobotCBF-v0"


@pytest.mark.parametrize(
    ("gamma", "tester", "reference", "its_runs", "last_digit"),
    [
        (1, "cbf", 0.00128, 2e6, 1e-5),
        (1, "predictive", 0.00136, 2e6, 1e-5),
        (1, "predictive-unshielded", 0.39, 1e5, 1e-2),
        (10, "cbf", 0.0014, 2e5, 1e-4),
        (10, "predictive", 0.0032, 2e5, 1e-4),
        (10, "predictive-unshielded", 0.47, 1e5, 1e-2),
        (100, "cbf", 0.015, 2e5, 1e-3),
        (100, "predictive", 0.27, 2e5, 1e-2),
        (100, "predictive-unshielded", 0.49, 1e5, 1e-2),
    ],
)
def test_failure_rates_agree_with_a_separate_prototype(
    gamma, tester, reference, its_runs, last_digit
):
    runs = 200_000 if reference < 0.01 else 30_000
    system = harness.GymSystem(ID, env_kwargs={"gamma": gamma})
    rate = harness.estimate(system, agents.make(tester), runs=runs).rate
    error = np.sqrt(reference * (1 - reference) * (1 / runs + 1 / its_runs))
    assert rate == pytest.approx(reference, abs=3.5 * error + last_digit / 2)


def test_the_cbf_tester_arrives_at_its_goal_as_other_runs_drop_out():
    envs = gymnasium.make_vec(ID, 6, horizon=999, subject=lambda _: [0, 0], collision_distance=1e-6)
    observations, _ = envs.reset(options={"state": [3, 2, 0, 0, 0.5, -1]})
    tester, runs = agents.make("cbf-unshielded"), np.arange(6)
    tester.reset(observations, np.random.default_rng(0))
    for step in range(400):
        runs = np.array([5, 1, 3]) if step == 10 else runs
        actions = np.zeros((6, 2))
        actions[runs] = tester.act(observations[runs], runs)
        observations = envs.step(actions)[0]
    goals = np.random.default_rng(0).uniform(-10, 10, (2, 6)).T
    np.testing.assert_allclose(observations[runs, :2], goals[runs], atol=1e-6)


def test_the_predictive_tester_aims_ahead_of_the_subject():
    tester = agents.make("predictive-unshielded", look_ahead=(2, 2), noise=0)
    observations = np.array([[0.5, 0.1, 0.4, -0.2, 0.1, 0]])
    tester.reset(observations, np.random.default_rng(0))
    assert tester.act(observations, np.arange(1))[0] == pytest.approx([0.1, -0.5])


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.MT19937])
def test_the_noise_is_normal_and_independent(bits):
    noise = normal_pairs(np.random.Generator(bits(0)), 100_000, 0.2)
    assert all(stats.kstest(row, stats.norm(0, 0.2).cdf).pvalue > 1e-3 for row in noise)
    assert abs(np.corrcoef(noise**2)[0, 1]) < 0.015


def test_the_shield_holds_any_tester(robots):
    def charge(observation):
        return -np.sign(observation[:2])

    assert harness.estimate(robots, charge, runs=300).low > 0.1
    assert harness.estimate(robots, agents.make(charge, shielded=True), runs=300).high < 0.03
    assert harness.estimate(robots, "random", runs=5000).high < 0.005


def test_mistakes_get_a_hint():
    with pytest.raises(harness.InputError, match="did you mean 'predictive'"):
        agents.make("predictve")
    with pytest.raises(harness.InputError, match="no option 'nose'"):
        agents.make("predictive", nose=1)
    with pytest.raises(harness.InputError, match="two-robot scenario only"):
        harness.estimate(drift(), "cbf", runs=1)
