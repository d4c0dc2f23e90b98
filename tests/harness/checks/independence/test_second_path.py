"""Memory that cannot be put back is refused, and no honest controller is."""

import array
import functools
import itertools
import logging
import queue
import random
import threading
import weakref

import numpy as np
import pytest
from gymnasium import spaces

import harness
from harness import InputError
from harness.simulation.hidden_state import snapshots
from tests.harness.checks.independence.test_fresh_runs import rate
from tests.systems import Drift, drift, push


def pushes_for(calls):
    yield from [1.0] * calls
    yield from itertools.repeat(0.0)


def timed(make, calls):
    """Pushes in its first `calls`, and keeps count in what `make` gives."""
    is_early = make(calls)
    return lambda observation: [float(is_early())]


def by_count(calls):
    clock = itertools.count()
    return lambda: next(clock) < calls


def by_generator(calls):
    return pushes_for(calls).__next__


def by_packed_array(calls):
    left = array.array("b", [1] * calls)
    return lambda: bool(left and left.pop())


def by_queue(calls):
    left = queue.SimpleQueue()
    for _ in range(calls):
        left.put(1)
    return lambda: not left.empty() and left.get()


@pytest.mark.parametrize("calls", [2, 7])
@pytest.mark.parametrize("make", [by_count, by_generator, by_packed_array, by_queue])
def test_memory_that_runs_out_in_the_check_is_refused(make, calls):
    for roles in ({"tester": timed(make, calls)}, {"subject": timed(make, calls)}):
        with pytest.raises(InputError, match=r"remembers.*reset\(\) method"):
            rate(drift(subject=roles.get("subject")), roles.get("tester"), runs=20)


def by_integer(calls):
    def is_early():
        nonlocal calls
        calls -= 1
        return calls >= 0

    return is_early


@pytest.mark.parametrize("make", [by_count, by_generator, by_integer])
def test_memory_that_runs_out_after_the_check_is_refused(make):
    with pytest.raises(InputError, match="remembers"):
        rate(drift(), timed(make, 150), runs=100)


def test_the_trials_of_a_parameter_do_not_use_memory_up():
    class Geared(Drift):
        gear = 1.0

        def step(self, action):
            return super().step(self.gear * action)

    system = drift(env=Geared, subject=timed(by_generator, 2), vary={"gear": (1, 2)})
    with pytest.raises(InputError, match="remembers"):
        rate(system, runs=20)


def test_an_iterator_that_no_run_shows_to_matter_is_named():
    numbers = (number for number in itertools.count())
    (note,) = harness.estimate(drift(), lambda seen: [min(next(numbers) + 1, 1)], runs=20).notes
    assert (note.topic, note.facts) == ("lasting-iterator", {"names": ["numbers"]})
    with pytest.raises(InputError, match="warm_up would use up the iterator"):
        drift(subject=timed(by_count, 2), starts="reset", warm_up=2)


def test_hidden_memory_that_never_settles_is_not_taken_for_noise():
    total = array.array("d", [0])

    def wanders(observation):
        total[0] += 1
        return [np.sin(total[0])]

    with pytest.raises(InputError, match="cannot put back"):
        rate(drift(), wanders, runs=20)


class Honest:
    """Pushes always, whatever else it does."""

    def __init__(self, chore):
        self.chore, self.lock, self.log = chore, threading.Lock(), logging.getLogger("honest")

    def __call__(self, observation):
        with self.lock:
            self.log.debug("at %s", observation)
            return [1.0 - 1e-5 * float(self.chore(observation) or 0)]


def warm_started(tmp_path):
    guess = array.array("d", [0])

    def solve(observation):
        guess[0] = (guess[0] + observation[0]) / 2
        return guess[0]

    return solve


def cached(tmp_path):
    known = {}
    square = functools.cache(lambda cell: cell**2)
    return lambda seen: 0 * known.setdefault(round(seen[0], 2), square(round(seen[0], 2)))


def numbered_lines(tmp_path):
    file, numbers = (tmp_path / "log").open("w"), itertools.count()
    return lambda seen: print(next(numbers), seen, file=file)


def answered_by_a_thread(tmp_path):
    asked, answers = queue.Queue(), queue.Queue()

    def serve():
        for number in itertools.count():
            answers.put(asked.get() - number)

    threading.Thread(target=serve, daemon=True).start()
    sent = itertools.count()

    def ask(seen):
        asked.put(next(sent))
        assert answers.get() == 0, "out of step"

    return ask


def lazily_seeded(tmp_path):
    held = {}
    return lambda seen: held.setdefault("rng", np.random.default_rng()).random()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    "chore", [warm_started, cached, numbered_lines, answered_by_a_thread, lazily_seeded]
)
def test_an_honest_controller_is_not_refused(chore, tmp_path):
    assert rate(drift(subject=Honest(chore(tmp_path))), runs=100) == rate(drift(), push, runs=100)


def test_a_controller_that_shares_a_variable_with_disturb_is_not_refused():
    sensor = {"error": 0.0}

    def disturb(env, action, error):
        sensor["error"] = error[0]
        return action

    def set_state(env, state):
        env.unwrapped.x, sensor["error"] = state, 0.0
        return state

    def subject(observation):
        return [sensor["error"]]

    linked = {"disturbance": spaces.Box(0, 1, (1,)), "disturb": disturb, "set_state": set_state}
    found = harness.estimate(drift(subject=subject, **linked), push, runs=100)
    assert found.rate == rate(drift(horizon=2), push, runs=100)
    assert not found.notes


def test_rare_luck_that_ignores_the_seed_is_not_taken_for_memory():
    calls = itertools.count()  # stands for luck that strikes in the first run, and once more

    class Gusty(Drift):
        def step(self, action):
            return super().step(action + 10 * (next(calls) in (0, 65)))

    assert (
        "independence is assumed" in harness.estimate(drift(env=Gusty, horizon=1), runs=20).notes[0]
    )


def test_the_second_path_adds_no_runs():
    steps = []
    assert harness.estimate(drift(trouble=steps.append, horizon=1), push, runs=1).check_runs == 25
    assert len(steps) == 26


@pytest.mark.parametrize("table", [np.zeros(50_000), list(range(5000)), [[n] for n in range(1500)]])
def test_an_unchanged_table_is_not_compared_for_each_run(table, monkeypatch):
    compared = []
    for kind in (snapshots.Array, snapshots.Items):

        def is_untouched(self, test=kind.is_untouched):
            compared.append(self._held is (table[-1] if len(table) == 1500 else table))
            return test(self)

        monkeypatch.setattr(kind, "is_untouched", is_untouched)
    noisy = functools.partial(lambda table, seen: [random.SystemRandom().random()], table)
    rate(drift(subject=noisy, horizon=1), runs=300)
    assert 0 < sum(compared) < 15


@pytest.mark.parametrize("below", [0.01, 1])
def test_a_table_that_is_written_to_is_put_back_however_rarely(below):
    class Marks:
        def __init__(self):
            self.table = np.zeros(50_000)

        def __call__(self, observation):
            action = [1 - 2 * self.table[7]]
            self.table[7] = self.table[7] or observation[0] < below
            return action

    assert rate(drift(subject=Marks(), horizon=1)) == rate(drift(horizon=1), push)


def test_set_up_that_is_made_for_each_run_is_named_and_memory_is_not():
    class Controller:
        gains = last = None

        def __call__(self, observation):
            self.gains = np.ones(1) if self.gains is None else self.gains
            self.last = observation
            return self.gains

    (note,) = harness.estimate(drift(subject=Controller()), runs=20).notes
    assert (note.topic, note.facts) == ("set-up-repeated", {"names": ["subject.gains"]})


class RaisingDict(dict):
    __getattr__ = dict.__getitem__


class LenientDict(dict):
    __getattr__ = dict.get


class RaisingConfig:
    def __init__(self, **values):
        self.values = values

    def __getattr__(self, name):
        return vars(self)["values"][name]


class LenientConfig(RaisingConfig):
    def __getattr__(self, name):
        return vars(self).get("values", {}).get(name)


class Configured:
    def __init__(self, config):
        self.config = config

    def __call__(self, observation):
        return [self.config.gain]


@pytest.mark.parametrize("kind", [RaisingDict, LenientDict, RaisingConfig, LenientConfig])
def test_a_controller_may_hold_a_config_that_looks_up_any_attribute(kind, tmp_path):
    assert rate(drift(), Configured(kind(gain=-1.0)), runs=20, out=tmp_path) == 0
    with pytest.raises(InputError, match=r"different settings|has changed"):
        rate(drift(), Configured(kind(gain=1.0)), runs=20, out=tmp_path)


def test_a_controller_may_hold_a_weak_reference_that_has_died(tmp_path):
    subject = Configured(RaisingDict(gain=-1.0))
    subject.parent = weakref.proxy(Configured(None))
    assert rate(drift(), subject, runs=20, out=tmp_path) == 0


def test_a_controller_may_hold_an_open_npz(tmp_path):
    np.savez(tmp_path / "gains.npz", gain=[-1.0])
    with np.load(tmp_path / "gains.npz") as gains:
        assert rate(drift(), lambda _: gains["gain"], runs=20, out=tmp_path / "job") == 0
