"""Each run begins from nothing, and is independent of the others."""

import itertools
import random
from collections import deque
from functools import partial

import numpy as np
import pytest
import torch
from gymnasium import spaces

import harness
from harness import Boxes, InputError
from tests.systems import Drift, drift, push, toy

ONE_PUSH = 0.1 / 0.9  # the failure rate when a run has one push of its three steps
ANY = spaces.Box(-1, 1, (1,))


def rate(system, tester=None, runs=700, **options):
    return harness.estimate(system, tester, runs=runs, **options).rate


# Each of these pushes at its first call only, and keeps that fact somewhere else.


class InAttribute:
    def __init__(self):
        self._left = 1.0

    def control(self, observation):
        action, self._left = [self._left], 0.0
        return action

    def predict(self, observations, **_):
        return np.tile(self.control(None), (len(observations), 1)), None


class InSlot:
    __slots__ = ("used",)

    def __call__(self, observation):
        first, self.used = not hasattr(self, "used"), True
        return [float(first)]


class InHistory:
    def __init__(self, kind):
        self.seen = kind()

    def __call__(self, observation):
        self.seen.append(observation)
        return [float(len(self.seen) == 1)]


class InTensor(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("left", torch.ones(1))

    def forward(self, observation):
        action = self.left.numpy().copy()
        self.left.zero_()
        return action


def from_array(left, observation):
    action, left[:] = left.copy(), 0
    return action


def in_closure():
    left = 1.0

    def control(observation):
        nonlocal left
        action, left = [left], 0.0
        return action

    return control


def in_closures_counter():
    calls = [0]

    def control(observation):
        calls[0] += 1
        return [float(calls[0] == 1)]

    return control


def in_global():
    names = {"__name__": "mine"}
    exec("left = 1.0\ndef f(_):\n global left\n a, left = [left], 0.0\n return a", names)
    return names["f"]


def in_class():
    class Shared:
        left = 1.0

        def __call__(self, observation):
            action, Shared.left = [Shared.left], 0.0
            return action

    return Shared()


REMEMBERING = {
    "bound method": lambda: InAttribute().control,
    "policy": InAttribute,
    "slot": InSlot,
    "list": lambda: InHistory(list),
    "deque": lambda: InHistory(deque),
    "tensor": InTensor,
    "partial": lambda: partial(from_array, np.ones(1)),
    "closure": in_closure,
    "counter": in_closures_counter,
    "global": in_global,
    "class": in_class,
}


@pytest.mark.parametrize("copies", [1, 8])
@pytest.mark.parametrize("make", REMEMBERING.values(), ids=REMEMBERING)
def test_memory_is_as_it_was_handed_over(make, copies):
    agent = make()
    expected = rate(drift(horizon=1), push)
    assert expected == pytest.approx(ONE_PUSH, abs=0.035)
    assert rate(drift(subject=agent, copies=copies)) == expected
    assert rate(drift(copies=copies), agent) == expected


@pytest.mark.parametrize("name", ["bound method", "policy", "list", "partial"])
def test_attributes_are_put_back_without_the_check_too(name):
    system = drift(subject=REMEMBERING[name](), copies=8)
    estimate = harness.estimate(system, runs=700, check=False)
    assert estimate.rate == rate(drift(horizon=1), push)
    assert "skipped" in estimate.notes[0]
    assert estimate.check_runs == 0


def test_a_latch_that_the_check_never_trips():
    class Latch:
        tripped = False

        def __call__(self, observation):
            self.tripped |= bool(observation[0] < 0.01)
            return [-1.0 if self.tripped else 1.0]

    for copies in (1, 8):
        assert rate(drift(subject=Latch(), copies=copies)) == rate(drift(), push)


def test_a_subject_with_memory_in_a_compiled_batch():
    class Brakes:
        steps = 0

        def control(self, observation):
            self.steps += 1
            return observation[:2] * (self.steps <= 10)

    class WithReset(Brakes):
        def reset(self):
            self.steps = 0

    world = {"horizon": 10, "max_offset": 1.5}
    rates = [
        rate(
            harness.GymSystem("safegym:TwoRobotCBF-v0", env_kwargs={**world, "subject": each}),
            runs=150,
        )
        for each in (Brakes().control, WithReset().control, lambda observation: observation[:2])
    ]
    assert rates[0] == rates[1] == rates[2] > 0.1


def test_logs_and_counters_fill_while_memory_is_put_back():
    log, calls, control = [], 0, in_closure()

    def logged(observation):
        nonlocal calls
        calls += 1
        log.append(observation)
        return control(observation)

    assert rate(drift(), logged) == rate(drift(horizon=1), push)
    assert calls == len(log) > 700


def test_every_run_of_the_check_is_counted():
    idle = []  # the others have random actions, because no run fails, and are not counted

    class Counting(Drift):
        def step(self, action):
            idle.append(not action.any())
            return super().step(action)

    system = drift(env=Counting, horizon=1)
    result = harness.validate(system, None, Boxes([0], [0.5]), epsilon=0.1)
    assert 22 + 20 < result.runs == sum(idle) < 22 + 40


def test_an_iterator_cannot_be_put_back_and_is_named():
    pushes = itertools.cycle([1.0, 0, 0, 0, 0, 0, 0])
    with pytest.raises(InputError, match=r"iterator pushes .* reset"):
        rate(drift(), lambda observation: [next(pushes)])


class Wearing(Drift):
    wear = 0.0

    def step(self, action):
        self.wear += 0.2
        return super().step(action * (self.wear < 0.3))


class OwnNoise(Drift):
    def __init__(self, seed):
        super().__init__()
        self.luck = np.random.default_rng(seed)

    def step(self, action):
        return super().step(action + 10 * (self.luck.random() < 0.25))


def test_an_environment_that_wears_is_made_anew():
    assert rate(drift(env=Wearing), push) == rate(drift(horizon=1), push)


def test_an_environments_own_generator_does_not_make_runs_alike():
    assert rate(drift(env=partial(OwnNoise, 0), horizon=1)) == pytest.approx(0.25, abs=0.05)


def test_what_an_environment_draws_as_it_is_made_is_drawn_for_each_run():
    class Windy(Drift):
        def __init__(self):
            super().__init__()
            self.wind = np.random.random()

        def step(self, action):
            return super().step(action + (10 if self.wind < 0.25 else -self.wind))

    assert rate(drift(env=Windy, horizon=1)) == pytest.approx(0.25, abs=0.05)


def test_a_simulator_that_ignores_its_seed_still_runs():
    estimate = harness.estimate(drift(env=partial(OwnNoise, None), horizon=1), runs=3000)
    assert estimate.rate == pytest.approx(0.25, abs=0.05)
    assert "independence is assumed" in estimate.notes[0]


@pytest.mark.parametrize("seed", range(12))
def test_noise_in_only_some_runs_is_not_taken_for_hidden_state(seed):
    noise = np.random.default_rng(seed)
    draws = iter(noise.random(10_000).tolist()).__next__  # which the harness cannot seed

    class Gusty(Drift):
        def step(self, action):
            return super().step(action + 10 * (draws() < 0.4))

    estimate = harness.estimate(drift(env=Gusty, horizon=1), runs=10, seed=seed)
    assert [note.topic for note in estimate.notes][:1] == ["runs do not repeat"]


@pytest.mark.parametrize(
    "draw", [lambda env: env.np_random.random(), lambda _: random.SystemRandom().random()]
)
def test_physics_that_the_constructor_draws_without_a_seed_are_drawn_for_each_run(draw):
    class Windy(Drift):
        def __init__(self):
            super().__init__()
            self.wind = draw(self)

        def step(self, action):
            return super().step(action + (10 if self.wind < 0.25 else 0) - self.wind / 1000)

    estimate = harness.estimate(drift(env=Windy, horizon=1), runs=700)
    assert estimate.rate == pytest.approx(0.25, abs=0.08)
    assert "new instances" in [note.topic for note in estimate.notes]


@pytest.mark.parametrize("draw", [lambda env: env.np_random.random(), lambda _: np.random.random()])
def test_a_draw_in_the_constructor_that_is_too_rare_to_be_seen_is_noted(draw):
    class Rarely(Drift):
        def __init__(self):
            super().__init__()
            self.is_faulty = draw(self) < 1e-9

        def step(self, action):
            return super().step(action + 10 * self.is_faulty)

    estimate = harness.estimate(drift(env=Rarely), push, runs=10)
    assert "one instance" in [note.topic for note in estimate.notes]


def test_a_constructor_that_seeds_its_own_draws_is_not_noted():
    class Fixed(Drift):
        def __init__(self):
            super().__init__()
            self.layout = np.random.default_rng(3)
            self.obstacle = self.layout.random()

    assert not harness.estimate(drift(env=Fixed), push, runs=100).notes


def test_scenes_that_take_turns_are_said_to_be_untested():
    class Scenes(Drift):
        resets = -1

        def reset(self, **keywords):
            self.resets += 1
            return super().reset(**keywords)

        def step(self, action):
            return super().step(action + self.resets % 3)

    note = harness.estimate(drift(env=Scenes), runs=10).notes[0]
    assert note.kind == "caveat" and "only the first was tested" in note


def test_memory_that_outlives_the_environment_is_named():
    class Ageing(Drift):
        age = 0.0

        def step(self, action):
            Ageing.age += 0.01
            return super().step(action - Ageing.age)

    with pytest.raises(InputError, match=r"Ageing\.age.*reset"):
        rate(drift(env=Ageing))


def test_a_reset_that_fixes_the_global_seed_does_not_fix_the_tester():
    class Seeds(Drift):
        def reset(self, **keywords):
            np.random.seed(0)
            return super().reset(**keywords)

    system = drift(env=Seeds, horizon=1)
    assert rate(system, lambda _: [10 * (np.random.random() < 0.25)]) == pytest.approx(
        0.25, abs=0.05
    )


@pytest.mark.parametrize(
    "draw",
    [
        np.random.default_rng(0).random,
        np.random.RandomState(0).random,
        random.Random(0).random,
        partial(torch.rand, 1, generator=torch.Generator().manual_seed(0)),
        lambda: torch.rand(1),
        random.random,
    ],
)
def test_generators_are_seeded_for_each_run_and_not_put_back(draw):
    def tester(observation):
        return [10.0 * (float(draw()) < 0.25)]

    before = torch.get_rng_state()
    first, second = (harness.estimate(drift(horizon=1), tester, runs=700) for _ in range(2))
    assert first.rate == second.rate == pytest.approx(0.25, abs=0.05)
    assert not first.notes
    assert torch.equal(before, torch.get_rng_state())


def test_no_two_streams_are_the_same():
    draws = []

    def note(env):
        seed = env.np_random_seed
        own = np.random.RandomState(seed).randint(2**24), random.Random(seed).getrandbits(24)
        shared = np.random.randint(2**24), random.getrandbits(24), int(torch.randint(2**24, ()))
        draws.append({*own, *shared})

    rate(drift(trouble=note, horizon=1), runs=20)
    assert all(len(each) == 5 for each in draws)


class OneCoin:
    def __init__(self, flip):
        self.flip = flip

    def reset(self, observations, rng):
        self._attacks = self.flip(rng) < 0.25
        self._noise = rng.normal(0, 0.01, (len(observations), 1))

    def act(self, observations, runs):
        return self._noise[runs] + self._attacks


@pytest.mark.parametrize("flip", [lambda rng: rng.random(), lambda _: np.random.rand()])
def test_one_draw_never_serves_a_batch(flip):
    system = toy(lambda states, actions, _: (states, actions[:, 0] > 0.5))
    estimate = harness.estimate(system, OneCoin(flip), runs=700)
    assert estimate.rate == pytest.approx(0.25, abs=0.05)
    assert "one random number for a whole batch" in estimate.notes[0]


def test_a_batch_that_draws_once_for_all_its_runs():
    system = toy(lambda states, _, luck: (states * luck[0], np.full(len(luck), luck[0] < 0.25)))
    assert rate(system) == pytest.approx(0.25, abs=0.05)


def test_nobody_edits_anothers_observation():
    def vandal(observation):
        observation[:] = 0
        return [0.0]

    system = drift(subject=lambda x: 1.0 * (x > 0.5), disturbance=ANY)
    assert rate(system, vandal) == rate(system) == rate(drift(), push)
    assert rate(drift(), lambda x: np.add(vandal(x), 1)) == rate(drift(), push)


def test_a_cut_set_gets_other_runs():
    seen = []

    def dynamics(states, actions, _):
        seen[-1].update(states[actions[:, 0] == 0, 0])  # runs with random actions are no evidence
        return states, np.zeros(len(states), dtype=bool)

    system = toy(dynamics)
    for cut in (0.7, 0.7 + 1e-9):
        seen.append(set())
        harness.validate(system, None, lambda state, cut=cut: state[0] != cut, epsilon=0.05)
    assert seen[0] and not seen[0] & seen[1]


@pytest.mark.slow
def test_workers_do_not_repeat_a_generator(tmp_path):
    generators = np.random.default_rng(0), np.random.default_rng(1)

    def note(generator, _):
        with (tmp_path / "draws").open("a") as log:
            print(generator.random(), file=log)
        return [0.0]

    system = drift(trouble=partial(note, generators[0]), horizon=1)
    rate(system, partial(note, generators[1]), runs=3000, workers=2, check=False)
    assert len(set((tmp_path / "draws").read_text().split())) == 6000


def test_memory_in_a_class_that_saturates_is_not_blamed_on_the_environment():
    class Once(Drift):
        left = 1.0

        def step(self, action):
            action, Once.left = action + Once.left, 0.0
            return super().step(action)

    with pytest.raises(InputError, match=r"Once\.left"):
        rate(drift(env=Once))
