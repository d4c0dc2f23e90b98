"""`from_dynamics`, against closed forms, and against functions that could make it say "safe"."""

import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

import harness
from harness import InputError

PUSH = spaces.Box(-0.1, 0.1, (1,), np.float64)


def drift(states, actions, rng):
    return states + 0.1 + actions


def noise(states, actions, rng):
    return states + rng.normal(0, 1, states.shape)


def room(states):
    return 1 - states[:, 0]


def line(step=drift, **changes):
    arguments = {"low": [0], "high": [1], "horizon": 3, "margin": room, "outside": "free"}
    return harness.GymSystem.from_dynamics(step, **arguments | changes)


def rate(system, tester=None, runs=4000, **options):
    return harness.estimate(system, tester, runs=runs, **options).failures / runs


def test_the_set_is_the_closed_form_one():
    result = harness.quantify(line(disturbance=PUSH), lambda seen: [9.0], epsilon=0.01)
    assert result.safe_set.contains([[0.05], [0.37], [0.42], [0.9]]).tolist() == [1, 1, 0, 0]


def test_noise_is_each_runs_own_and_a_replay_says_why_it_differs():
    system = line(noise, high=[0], horizon=1)
    assert system.native_batch
    assert rate(system) == pytest.approx(stats.norm.sf(1), abs=0.025)
    again = harness.replay(harness.quantify(system, epsilon=0.05, max_runs=500), system=system)
    assert not again.exact and "One seed serves" in str(again).replace("\n", " ")
    assert harness.replay(harness.falsify(system), system=system).exact


def test_it_may_edit_what_it_is_given_and_reuse_what_it_returns():
    reused = np.zeros((5000, 1))

    def step(states, actions, rng):
        reused[: len(states)] = drift(states, actions, rng)
        states[:], actions[:] = -9, -9
        return reused[: len(states)]

    def margin(states):
        states -= 1
        return -states[:, 0]

    assert rate(line(step, margin=margin), check=False) == rate(line())


def test_torch_tensors_are_accepted():
    torch = pytest.importorskip("torch")
    gain = torch.ones(1, requires_grad=True)
    system = line(
        lambda states, actions, rng: gain * torch.as_tensor(states, dtype=torch.float32) + 0.1,
        margin=lambda states: gain - torch.as_tensor(states),
    )
    assert rate(system) == rate(line()) == pytest.approx(0.3, abs=0.03)


def test_a_library_that_compiles_each_shape_is_given_few():
    class Compiled:
        def __init__(self, array):
            self.array = array

        def __array__(self, dtype=None, copy=None):
            return self.array.astype(dtype)

        def block_until_ready(self):
            pass

    def step(states, actions, rng):
        sizes.add(len(states))
        return Compiled(states + 0.02)

    sizes = set()
    system = line(step, horizon=30)
    sizes.clear()
    plain = line(lambda states, actions, rng: states + 0.02, horizon=30)
    assert rate(system, check=False) == rate(plain)
    assert sizes == {4000, 4096, 2048}

    def margin(states):
        sizes.add(len(states))
        return Compiled(1 - states[:, 0])

    system = harness.GymSystem.from_dynamics(
        lambda states, *_: states + 0.1, low=[0], high=[1], horizon=3, margin=margin
    )
    sizes.clear()
    assert rate(system) == pytest.approx(0.3, abs=0.03)
    assert all(size & (size - 1) == 0 for size in sizes)


@pytest.mark.parametrize(
    "step",
    [
        lambda states, _, rng: states + rng.normal(0, 0.1),
        lambda states, _, rng: states + rng.normal(0, 0.1, states.shape) + (rng.random() < 1e-4),
        lambda states, _, rng: states + (np.random.random() < 1e-4),
        lambda states, _, rng: (
            states + np.random.normal(0, 0.01, states.shape) + np.random.normal()
        ),
        lambda states, _, rng: states + (rng.normal() if (states > 0.95).any() else 0),
        lambda states, _, rng: states / max(1, np.linalg.norm(states)) + 0.1,
    ],
    ids=["once", "rare gust", "global gust", "both global", "in few states", "norm of the batch"],
)
def test_runs_that_would_not_be_apart_are_made_alone(step):
    system = line(step)
    assert system.native_batch is None
    assert "one run at a time" in [note.topic for note in harness.estimate(system, runs=20).notes]


@pytest.mark.parametrize(
    "step",
    [
        lambda states, _, rng: states + [[rng.normal()] for _ in states],
        lambda states, _, rng: states + np.random.normal(0, 1, states.shape),
        lambda states, _, rng: states + rng.standard_cauchy(states.shape),
        lambda states, _, rng: states + (rng.random(states.shape) < 0.01),
        lambda states, _, rng: (
            states + 0 * rng.random((rng.random(len(states)) < 0.03).sum()).sum()
        ),
    ],
    ids=["in a loop", "global", "heavy tails", "rare", "for some runs"],
)
def test_honest_noise_keeps_its_batch(step):
    assert line(step).native_batch


def test_a_disturbance_that_step_ignores_is_noted():
    assert not line(disturbance=PUSH).notes
    assert [note.topic for note in line(noise, disturbance=PUSH).notes] == [
        "disturbance without effect"
    ]


def test_a_wall_in_single_precision_is_reached():
    def step(states, actions, rng):
        return np.minimum(states + 0.5, 0.7).astype(np.float32)  # which is just under 0.7

    assert rate(line(step, high=[0.7], margin=lambda states: 0.7 - states[:, 0])) == 1


def test_nan_is_never_safe():
    broken = line(lambda states, actions, rng: np.where(states > 0.5, np.nan, states))
    with pytest.raises(harness.RunError, match="NaN"):
        rate(broken)
    assert rate(broken, runs=300, on_fault="fail") == pytest.approx(0.5, abs=0.1)
    assert rate(line(margin=lambda states: np.where(states > 1, np.nan, 1))) == rate(line())
    within_the_box = line(margin=lambda states: np.where(states > 0.6, np.nan, 1))
    assert rate(within_the_box) == pytest.approx(0.5, abs=0.03)


def test_memory_in_the_function_is_refused():
    def tiring(states, actions, rng):
        wear[0] += 1e-3
        return states + wear[0]

    wear = [0.0]
    with pytest.raises(InputError, match="wear"):
        rate(line(tiring))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": lambda states, *_: states[:, 0]}, r"step must return a row .* shape \(32,\)"),
        ({"step": lambda *_: None}, "step must return a row .* not None"),
        ({"step": lambda s, *_: noise(s, 0, np.random.default_rng(0))}, "whatever the seed"),
        ({"margin": lambda states: states[:, 0] > 1}, "not bool"),
        ({"margin": lambda states: 1 - states.max()}, "a number for each"),
        ({"margin": lambda states: 2 - states[:, 0] - states.mean()}, "axis=1"),
        ({"margin": None}, "what failure is"),
        ({"failed": harness.Boxes([1], [2])}, "either margin or failed"),
        ({"starts": "reset"}, "no reset"),
        ({"low": None}, "give low and high"),
        ({"horizon": 0}, "horizon"),
        ({"periodc": [0]}, "periodic"),
        *(({key: 1}, f"takes no {key}") for key in ("subject", "vary", "stress", "warm_up")),
    ],
)
def test_mistakes_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        line(**changes)


def test_an_adversary_sees_the_states_and_is_paid_for_failure():
    envs = line(disturbance=PUSH).adversary_env(2)
    envs.reset(options={"state": [[0.1], [0.9]]})
    seen, _, terminated, _, _ = envs.step(np.full((2, 1), 0.1))
    np.testing.assert_allclose(seen, [[0.3], [1.1]])
    assert terminated.tolist() == [False, True]
