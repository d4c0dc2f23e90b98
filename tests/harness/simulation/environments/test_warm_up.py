"""Starts in mid-operation, against closed-form answers."""

import numpy as np
import pytest
from gymnasium import spaces, wrappers
from scipy import stats

import harness
from harness.simulation.environments.episode import Episode
from tests.harness.simulation.line import Line, assert_rate, forward, home, line


def warmed(subject, limit, horizon, warm_up, **arguments):
    return line(subject, limit, horizon, starts="reset", warm_up=warm_up, **arguments)


def warm_ups_in(result):
    (note,) = [note for note in result.notes if note.topic == "warm-ups"]
    return note.facts


class Speeding:
    """At step t it has gone t(t + 1) / 2."""

    speed = 0

    def __call__(self, seen):
        self.speed += 1
        return [self.speed]


@pytest.fixture(scope="module")
def driving():
    """Warm-ups of 5 and 6 steps fail. Of those of 2, 3 and 4, the last fails in its run."""
    return warmed(forward, 5, 1, (2, 6))


def test_warm_ups_are_uniform_with_both_ends_included():
    starts = warmed(forward, 9, 1, (2, 6)).domain.sample(np.random.default_rng(0), 1000)
    assert stats.kstest(starts[:, 0], stats.uniform(2, 5).cdf).pvalue > 1e-3


def test_warm_ups_that_fail_are_counted_apart_from_runs(driving):
    found = assert_rate(driving, 1 / 3, runs=600)
    facts = warm_ups_in(found)
    assert stats.binomtest(facts["failed"], facts["warm_ups"], 2 / 5).pvalue > 1e-3
    assert f"{facts['failed']:,} failed" in str(found)
    assert warm_ups_in(harness.estimate(driving, runs=600, beta=1e-3)) == facts


def test_a_set_of_moments_is_certified_stored_and_replayed(driving, tmp_path):
    harness.quantify(driving, epsilon=0.05, max_runs=500, out=tmp_path)
    result = harness.load(tmp_path)
    assert result.safe_set.contains([[0.5], [2.5], [3.5], [4.5]]).tolist() == [0, 1, 1, 0]
    assert "after a warm-up of 2 to 6 steps" in result.statement()
    assert "of warm-ups give no start" in result.statement()
    assert warm_ups_in(result)["failed"] > 0
    assert harness.replay(result, 0, driving).exact


def test_memory_carries_on_into_the_run_and_no_further():
    subject = Speeding()
    system = warmed(subject, 10.75, 1, 3)
    assert_rate(system, 0.25, runs=300)
    assert vars(subject) == {}


def test_memory_in_a_closure_is_put_back_before_each_warm_up():
    steps = []

    def speeding(seen):
        steps.append(1)
        return [len(steps)]

    system = warmed(speeding, 10.75, 1, 3)
    assert_rate(system, 0.25, runs=300)
    assert steps == []


def test_a_delay_carries_on_into_the_run():
    assert_rate(warmed(forward, 3.75, 2, 3, stress={"action_delay": 2}), 0.25, runs=300)


def test_a_planners_rehearsal_has_other_noise_and_the_same_memory():
    class Resetting(Speeding):
        def reset(self):
            self.speed = 0

    system, moves = warmed(Resetting(), 99, 1, 3, stress={"action_noise": 0.01}), []
    episode = Episode(system, system.make_env())
    for luck in (1, 2):
        (before,) = episode.reset(np.zeros(1), 0, reads_back=False)
        episode.reseed(luck)
        moves.append(episode.step(0)[0][0] - before)
    assert moves == pytest.approx([4, 4], abs=0.1)
    assert moves[0] != moves[1]


def test_a_result_says_that_a_requirement_is_not_judged_in_the_warm_up():
    system = warmed(forward, 9, 1, 2, requirement="always x > 1.5")
    found = harness.estimate(system, runs=20)
    assert found.failures == 0
    assert "No requirement or failed_run is judged in the warm-up." in found.statement()


def test_the_tester_is_idle_in_the_warm_up():
    system = warmed(lambda seen: [0.0], 2.75, 2, 5, disturbance=spaces.Box(-1, 1, (1,)))
    assert_rate(system, 0.25, lambda seen: [1.0], runs=300)


def noisy():
    rng = np.random.default_rng()

    def shaky(seen):
        return -0.5 * seen + rng.normal(0, 0.2) + np.random.normal(0, 0.2)

    stress = {"observation_noise": (0, 0.5), "action_delay": (0, 2), "dropout": 0.2}
    return warmed(shaky, 1.5, 4, (0, 5), stress=stress, disturbance=spaces.Box(-0.3, 0.3, (1,)))


def test_a_noisy_warm_up_is_made_again_by_replays_and_in_training():
    system = noisy()
    assert harness.replay(harness.falsify(system, "random"), 0, system).exact
    envs = system.adversary_env(4)
    envs.reset(seed=0)
    assert sum(envs.step(np.zeros((4, 1)))[3].sum() for _ in range(20)) > 4


@pytest.mark.slow
def test_workers_make_the_same_warm_ups():
    system = noisy()
    alone, shared = (harness.estimate(system, "random", runs=200, workers=n) for n in (1, 2))
    assert 0 < alone.failures == shared.failures < 200
    assert warm_ups_in(alone) == warm_ups_in(shared)


def test_warm_ups_that_end_or_break_give_no_start():
    class Short(Line):
        def step(self, action):
            seen, *_ = super().step(action)
            return self.x * (np.nan if 3.5 < seen[0] < 4 else 1), 0.0, 3 < seen[0] < 3.5, False, {}

    system = warmed(forward, 9, 1, (1, 4), env=Short, get_state=None)
    facts = warm_ups_in(harness.estimate(system, runs=200, on_fault="fail"))
    for ending in ("ended_early", "broke"):
        assert stats.binomtest(facts[ending], facts["warm_ups"], 1 / 4).pvalue > 1e-3


def test_a_subject_that_was_changed_since_is_refused_and_left_as_it_is():
    subject = Speeding()
    system = warmed(subject, 99, 1, 3)
    subject.speed = 1
    with pytest.raises(harness.InputError, match="as it was when the system was built"):
        harness.estimate(system, runs=10)
    assert subject.speed == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"warm_up": (5, 2)}, "warm_up must be"),
        ({"warm_up": 2.5}, "warm_up must be"),
        ({"warm_up": True}, "warm_up must be"),
        ({"warm_up": 10**9}, "warm_up must be"),
        ({"starts": None}, "give starts='reset'"),
        ({"subject": None}, "warm_up needs a subject"),
        ({"outside": "unsafe"}, "needs low and high"),
        ({"subject": forward, "limit": 2}, "hardly any warm-up gives a start: 1,000 failed"),
        ({"env": lambda: wrappers.TimeLimit(Line(), 2)}, "time limit"),
    ],
)
def test_refusals(arguments, message):
    usual = {"subject": home, "limit": 5, "horizon": 1, "starts": "reset", "warm_up": 3}
    with pytest.raises(harness.InputError, match=message):
        line(**usual | arguments)


def test_warm_ups_that_are_not_judged_are_given_no_failure_rate():
    system = warmed(home, 10, 2, 3, requirement="always(x < 0.5)")
    (note,) = [note for note in harness.estimate(system, runs=50).notes if note.topic == "warm-ups"]
    assert note.facts["not_judged"] == note.facts["warm_ups"] >= 50
    assert "rate" not in note
