"""Stresses and attacks on observations, against closed-form answers."""

import numpy as np
import pytest
from gymnasium import spaces, wrappers
from scipy import integrate, stats

import agents
import harness
from tests.harness.simulation.line import Line, assert_rate, forward, home, line, up_to_two

NOISY = {"observation_noise": (0, 0.3), "action_noise": 0.1, "dropout": 0.2, "action_delay": (0, 2)}
ATTACKED = {"disturbance": spaces.Box(-2, 2, (1,)), "disturbs": "observation"}
STUDY = """
[system]
env = "tests.harness.simulation.line:Line"
subject = "tests.harness.simulation.line:up_to_two"
starts = "reset"
warm_up = [1, 2]
horizon = 8
failed_boxes = [{ low = [4], high = [9] }]
stress = { observation_delay = [0, 2] }
disturbs = "observation"
disturbance = { low = [0], high = [1] }
"""


def any_of_three_beyond_one(deviation):
    return 1 - (2 * stats.norm.cdf(1 / deviation) - 1) ** 3


@pytest.mark.parametrize(
    ("stress", "subject", "limit", "horizon", "rate"),
    [
        ({"action_delay": 2}, forward, 4.75, 6, 0.25),  # it ends at x + 6 - delay
        ({"action_delay": (0, 4)}, forward, 6, 6, 1 / 5),
        ({"observation_delay": 2}, up_to_two, 4.75, 8, 0.25),
        ({"observation_delay": (0, 4)}, up_to_two, 6, 8, 1 / 5),
        ({"observation_noise": 0.6}, home, 1, 3, any_of_three_beyond_one(0.6)),
        ({"action_noise": 0.6}, home, 1, 3, any_of_three_beyond_one(0.6)),
        ({"action_noise": 0.3, "observation_noise": 0.4}, home, 1, 3, any_of_three_beyond_one(0.5)),
        ({"action_noise": (0, 1)}, home, 1, 3, integrate.quad(any_of_three_beyond_one, 0, 1)[0]),
        ({"dropout": 0.6}, up_to_two, 4, 8, 0.6**2),
        ({"action_gain": (0.5, 1.5)}, forward, 5.5, 4, 0.25),
    ],
)
def test_each_stress_has_its_closed_form_rate(stress, subject, limit, horizon, rate):
    assert_rate(line(subject, limit, horizon, stress=stress), rate)


@pytest.mark.parametrize("starts", [None, "reset", [stats.uniform()], harness.Boxes([0], [1])])
def test_a_range_is_a_dimension_after_those_of_vary_and_delays_are_whole(starts):
    stress = {"action_gain": 0.5, "action_delay": (1, 3)}
    domain = line(forward, 9, 4, stress=stress, vary={"wind": (0, 1)}, starts=starts).domain
    assert domain.names == ["x", "wind", "action_delay"]
    delays, counts = np.unique(
        domain.sample(np.random.default_rng(0), 1500)[:, 2], return_counts=True
    )
    assert delays.tolist() == [1, 2, 3]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_claim_tests_its_last_delay_as_often_as_its_first():
    system = line(up_to_two, 3, 8, stress={"observation_delay": (0, 4)})
    assert_rate(system, 1 / 2, within=harness.Boxes([0, 0], [1, 1]))


def test_a_set_says_how_much_delay_is_survived(tmp_path):
    system = line(up_to_two, 5, 8, stress={"observation_delay": (0, 4), "action_gain": 1})
    harness.quantify(system, epsilon=0.05, out=tmp_path)
    result = harness.load(tmp_path)
    held = result.safe_set.contains([[0.5, delay] for delay in range(5)])
    assert held.tolist() == [True, True, True, False, False]
    assert "under action_gain 1 and observation_delay from 0 to 2 steps" in result.statement()
    assert set(result.counterexamples.traces.starts[:, 1]) == {3, 4}


def test_a_delayed_action_is_the_one_nearest_zero():
    class Rolling(Line):
        action_space = spaces.Box(0.5, 10, (1,), np.float64)

    assert_rate(line(forward, 3.75, 4, Rolling, stress={"action_delay": 2}), 0.25)


def test_the_state_and_the_testers_view_stay_true():
    seen = []

    def watch(observation):
        seen.append(observation[0])
        return [1.0]

    def fooled(observation):
        return [float(abs(observation[0]) > 1e3)]

    arguments = {"starts": "reset", "get_state": None, "stress": {"observation_noise": 5}}
    system = line(fooled, 1, 3, **arguments, disturbance=spaces.Box(0, 1e-9, (1,)))
    assert harness.estimate(system, watch, runs=50).failures == 0
    assert 0 < min(seen) < max(seen) < 1.001


def test_a_failure_under_stress_replays_exactly(tmp_path):
    system = line(home, 2, 6, stress=NOISY, **ATTACKED)
    harness.quantify(system, "random", epsilon=0.2, max_runs=400, out=tmp_path)
    stored = harness.load(tmp_path)
    assert all(harness.replay(stored, number, system).exact for number in range(10))


@pytest.mark.slow
def test_workers_make_the_same_runs():
    system = line(home, 3, 6, stress=NOISY, **ATTACKED)
    alone, shared = (harness.estimate(system, "random", runs=200, workers=n) for n in (1, 2))
    assert 0 < alone.failures == shared.failures < 200


def test_copies_have_their_own_stress():
    assert_rate(line(up_to_two, 6, 8, stress={"observation_delay": (0, 4)}, copies=16), 1 / 5)


def test_a_falsifier_reports_a_whole_delay_from_within_the_set():
    system = line(up_to_two, 4.99, 8, stress={"observation_delay": (0, 4)})
    found = harness.falsify(system, within=harness.Boxes([0, 0], [1, 2.9]), max_runs=1000)
    assert harness.replay(found, 0, system).states[0, 1] == 2


def test_an_attack_on_observations_has_its_closed_form_rate():
    found = assert_rate(line(home, 1.6, 3, **ATTACKED), 1 - 0.8**3, "random")
    assert "what the subject observes" in str(found)


def test_an_attack_on_observations_is_held_to_its_bounds():
    assert_rate(line(home, 2.01, 3, **ATTACKED), 0, lambda seen: [50.0], runs=50)


def test_disturb_says_how_an_observation_is_attacked():
    def blind(env, observation, is_blinded):
        return 0 * observation if is_blinded else observation

    attack = {"disturbance": spaces.Discrete(2), "disturbs": "observation", "disturb": blind}
    assert_rate(line(up_to_two, 3, 4, **attack), 1 - 0.5**2, "random")


def test_searches_attack_observations():
    system = line(lambda seen: -0.5 * seen, 1.9, 6, **ATTACKED)  # only a steady lie gets there
    assert harness.replay(harness.falsify(system, max_runs=500), 0, system).exact
    assert not agents.worst_case(system, epsilon=0.2, steps=0, tries=8).certified


@pytest.mark.slow
def test_a_policy_learns_to_attack_observations(tmp_path):
    system = line(lambda seen: -0.5 * seen, 1.7, 6, **ATTACKED)
    trained = agents.train(tmp_path, system=system, steps=15_000, evaluation_runs=100)
    assert trained.failure_rates["trained"].rate > 0.9
    assert harness.estimate(system, "random", runs=100).rate < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stress": {"delay": 1}}, "no stress 'delay'"),
        ({"stress": [1]}, "stress must be a dict"),
        ({"stress": {"action_delay": 1.5}}, "whole steps"),
        ({"stress": {"action_delay": (3, 1)}}, "range"),
        ({"stress": {"action_noise": -1}}, "zero or more"),
        ({"stress": {"action_noise": np.nan}}, "finite"),
        ({"stress": {"action_noise": "0.1"}}, "finite number"),
        ({"stress": {"dropout": (0, 5)}}, "from 0 to 1"),
        ({"stress": {"dropout": 0.1}, "subject": None}, "stress needs a subject"),
        ({"stress": {"dropout": 0.1}, "vary": {"dropout": (0, 1)}}, "both vary and stress"),
        ({"stress": {"dropout": 0.1}, "subject": forward}, "dropout changed none"),
        ({"stress": {"observation_noise": (0, 1)}, "subject": forward}, "noise changed none"),
        ({"stress": {"action_gain": 2}, "subject": lambda seen: [0]}, "gain changed none"),
        ({"stress": {"action_delay": (0, 4)}, "starts": harness.Boxes([0, 0], [1, 2])}, "delays"),
        ({"disturbs": "observation"}, "disturbs needs a disturbance"),
        ({**ATTACKED, "disturbs": "state"}, "'action' or 'observation'"),
        ({"stress": {"force": 1}}, "force is for one MuJoCo robot"),
        ({**ATTACKED, "subject": forward}, "disturbance changed none"),
        ({**ATTACKED, "disturb": lambda *_: None}, "must return the observation"),
        ({**ATTACKED, "disturbance": spaces.Box(-1, 1, (2,))}, "cannot be added to an observation"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(harness.InputError, match=message):
        line(**{"subject": home, "limit": 5, "horizon": 4} | arguments)


def test_noise_needs_real_numbers():
    cartpole = {"subject": lambda seen: 0, "starts": "reset", "terminated": "failure", "horizon": 5}
    with pytest.raises(harness.InputError, match="action_noise needs actions that are real"):
        harness.GymSystem("CartPole-v1", **cartpole, stress={"action_noise": 0.1})
    with pytest.raises(harness.InputError, match="observation_noise needs observations"):
        harness.GymSystem("FrozenLake-v1", **cartpole, stress={"observation_noise": 0.1})


def test_noise_reaches_every_part_of_an_observation():
    def env():
        space = spaces.Dict(a=Line.observation_space, b=Line.observation_space)
        return wrappers.TransformObservation(Line(), lambda x: {"a": x, "b": x.tolist()}, space)

    def average(seen):
        return -(seen["a"] + seen["b"]) / 2

    system = line(average, 1, 3, env, starts="reset", stress={"observation_noise": 0.8})
    assert_rate(system, any_of_three_beyond_one(0.8 / np.sqrt(2)))


def test_a_result_names_the_stress_that_was_run():
    stress = {"action_delay": 1}
    system = line(forward, 9, 4, stress=stress)
    stress["action_delay"] = 3
    assert "under action_delay 1 step." in harness.estimate(system, runs=1).statement()


def test_a_study_file_takes_them(cli, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    found = cli("estimate", "study.toml", "--runs", 300, "--json").json
    assert found["low"] < 1 / 3 < found["high"]
    assert "after a warm-up of 1 to 2 steps" in found["starts"]


def test_a_stress_too_mild_to_show_is_accepted():
    assert line(up_to_two, 5, 4, stress={"observation_noise": 1e-12}).stress.names


def test_importance_sampling_draws_a_range_of_delays_in_whole_steps():
    system = line(forward, 6, 6, stress={"action_delay": (0, 4)})
    found = harness.estimate(system, runs=400, method="importance", beta=1e-3)
    assert found.low <= 1 / 5 <= found.high


def test_a_cover_cannot_keep_to_whole_steps_and_refuses_a_range_of_delays():
    system = line(forward, 5, 4, stress={"action_delay": (0, 2)})
    with pytest.raises(harness.InputError, match="range of delays"):
        harness.quantify(system, delta=[0.1, 0.5], event="failure")


@pytest.mark.parametrize(
    ("arguments", "tester"),
    [
        ({"stress": {"action_delay": 1}}, None),
        ({"stress": {"action_gain": 0}}, None),
        ({**ATTACKED, "disturbance": spaces.Box(-0.03, 0.03, (1,))}, lambda seen: [-1]),
    ],
)
def test_a_subject_that_seldom_acts_is_not_taken_for_one_that_never_does(arguments, tester):
    def windy():
        env = Line()
        env.wind = 0.03
        return env

    def brake(seen):
        return [-1.0 * (seen[0] >= 0.97)]

    assert_rate(line(brake, 1, 1, windy, **arguments), 0.03, tester)
