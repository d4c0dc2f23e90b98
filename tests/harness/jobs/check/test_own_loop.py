"""`check(against=)`, and the refusals that point to the user's own loop."""

import gymnasium
import numpy as np
import pytest

import harness
from harness import InputError

GymSystem, from_function = harness.GymSystem, harness.GymSystem.from_function
BOX = {"low": [0], "high": [1]}


def lean(seen):
    return int(seen[2] > 0)


def cartpole_loop(steps):
    env = gymnasium.make("CartPole-v1")

    def fell(start, seed):
        seen, _ = env.reset(seed=seed)
        for _ in range(steps):
            seen, _, terminated, _, _ = env.step(lean(seen))
            if terminated:
                return True
        return False

    return from_function(failed=fell)


def test_it_agrees_with_a_plain_loop_and_not_with_a_longer_one():
    built = GymSystem("CartPole-v1", subject=lean, starts="reset", terminated="failure", horizon=40)
    same = harness.check(built, against=cartpole_loop(40), runs=60)
    assert same.ok and "agreed on each of the 60 runs" in same.findings[-1].detail
    longer = harness.check(built, against=cartpole_loop(80), runs=60)
    assert not longer.ok and "your loop in 60 of 60 runs" in longer.findings[-2].detail
    assert "Only your loop failed with start" in longer.findings[-1].detail


def test_equal_rates_do_not_hide_failures_in_other_places():
    high = from_function(failed=lambda start, seed: start[0] > 0.8, **BOX)
    found = harness.check(high, against=high.replace(failed=lambda start, seed: start[0] < 0.2))
    assert not found.ok and found.findings[-1].status == "error"


def test_other_random_numbers_seldom_raise_a_false_alarm():
    def noisy(stream):
        def failed(start, seed):
            return np.random.default_rng([stream, seed]).random() < start[0]

        return from_function(failed=failed, **BOX)

    checks = [harness.check(noisy(0), against=noisy(n), runs=60) for n in range(1, 31)]
    assert sum(not each.ok for each in checks) <= 3  # each has a chance of at most 1%
    assert all(each.findings[-1].status != "ok" for each in checks)


def test_a_loop_with_a_third_argument_gets_the_tester():
    built = from_function(failed=lambda start, seed, limit: start[0] > limit, **BOX)
    fixed = built.replace(failed=lambda start, seed: start[0] > 0.5)
    assert harness.check(built, 0.2, against=built).ok
    assert harness.check(built, 0.5, against=fixed).ok
    assert not harness.check(built, 0.2, against=fixed).ok


def test_no_failures_are_weak_evidence_and_a_broken_loop_is_an_error():
    never = from_function(failed=lambda start, seed: False, **BOX)
    assert harness.check(never, against=never).findings[-2].status == "warning"
    broken = harness.check(never, against=never.replace(failed=lambda start, seed: None))
    assert not broken.ok and "a run of your loop broke" in broken.findings[-1].detail


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"against": lambda start, seed: False}, "from_function"),
        ({"against": from_function(failed=max, low=[0, 0], high=[1, 1])}, "starts of 2 numbers"),
        ({"against": from_function(failed=max), "runs": 0}, "runs"),
        ({"runs": 50}, "give against too"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        harness.check(from_function(failed=lambda start, seed: False, **BOX), **arguments)


def of_package(package):
    """An environment of the user's, on a base class of that package."""
    return type("Mine", (type("Base", (), {"__module__": f"{package}.env"}),), {})


@pytest.mark.parametrize(
    ("given", "route"),
    [
        (lambda start, seed: False, "from_function"),
        (of_package("pettingzoo"), "PettingZoo.*from_function"),
        (of_package("pettingzoo")(), "PettingZoo.*from_function"),
        (lambda: (of_package("gymnax")(), {}), "from_dynamics.*from_function"),
        (of_package("gymnax")(), "from_dynamics.*from_function"),
        (object, "from_function"),
    ],
)
@pytest.mark.parametrize("make", [GymSystem, GymSystem.from_vector, GymSystem.from_mujoco])
def test_what_cannot_be_run_is_refused_with_its_route(make, given, route):
    with pytest.raises(InputError, match=route):
        make(given, horizon=5, starts="reset", terminated="failure")


def test_a_job_refuses_a_bare_function_with_its_route():
    with pytest.raises(InputError, match="from_function"):
        harness.estimate(lambda start, seed: False)


class Gusty(gymnasium.Env):
    """A run fails if it starts above 0.7. The reset ignores its seed."""

    observation_space = gymnasium.spaces.Box(0, 1, (1,), np.float64)
    action_space = gymnasium.spaces.Discrete(1)

    def __init__(self, seed=None):
        self.rng = np.random.default_rng(seed)

    def reset(self, *, seed=None, options=None):
        self.x = self.rng.random(1)
        return self.x, {}

    def step(self, action):
        return self.x, 0.0, bool(self.x[0] > 0.7), False, {}


def alone(make, **more):
    return GymSystem(make, starts="reset", terminated="failure", horizon=2, **more)


def side_by_side(make):
    def envs():
        return gymnasium.vector.SyncVectorEnv([make] * 4)

    return GymSystem.from_vector(envs, starts="reset", terminated="failure", horizon=2)


@pytest.mark.parametrize("build", [alone, side_by_side])
def test_an_estimate_takes_resets_that_ignore_their_seed_and_a_set_does_not(build):
    found = harness.estimate(system := build(Gusty), runs=800, beta=1e-6)
    assert found.low <= 0.3 <= found.high and "ignores its seed" in " ".join(found.notes)
    with pytest.raises(InputError, match="from_function"):
        harness.estimate(system, runs=20, within=lambda state: state[0] < 0.5)


@pytest.mark.parametrize(
    "build",
    [lambda: alone(lambda: Gusty(0)), lambda: alone(Gusty, requirement="always(s0 < 0.5)")],
    ids=["each new one repeats the same starts", "the start itself is judged"],
)
def test_resets_that_ignore_their_seed_are_otherwise_refused(build):
    with pytest.raises(InputError, match="from_function"):
        harness.estimate(build(), runs=20)


@pytest.mark.parametrize(("build", "allowed"), [(alone, 1), (side_by_side, 4), (side_by_side, 8)])
def test_a_simulator_that_starts_once_in_a_process_is_refused_with_its_route(build, allowed):
    made = []

    def only_once():
        if len(made) >= allowed:
            raise RuntimeError("the engine has already been started")
        made.append(env := Gusty())
        return env

    with pytest.raises(InputError, match=r"already been started.*from_function"):
        harness.estimate(build(only_once), runs=20)
