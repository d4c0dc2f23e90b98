"""Policies get their action masks, and a result says where they were not called as expected."""

import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import SyncVectorEnv

import harness
from harness import InputError
from tests.harness.simulation.line import Line, line


class Steps(Line):
    """Action 0 waits, and action 1 moves on by 1."""

    action_space = spaces.Discrete(2)


class MustLeaveTheTop(Steps):
    def action_masks(self):
        return np.array([self.x[0] < 0.7, True])


class PrefersToWait:
    def predict(self, observations, deterministic=True, action_masks=None):
        allowed = np.ones((len(observations), 2)) if action_masks is None else action_masks
        return (allowed * [2, 1]).argmax(axis=1), None


def prefers_to_wait(seen, action_mask=None):
    return int(action_mask is not None and not action_mask[0])


def topics(result):
    return [note.topic for note in result.notes]


@pytest.mark.parametrize("subject", [PrefersToWait(), prefers_to_wait])
def test_a_subject_gets_the_masks_of_the_present_state_through_wrappers(subject):
    system = line(subject, 2, 2, env=lambda: wrappers.RecordEpisodeStatistics(MustLeaveTheTop()))
    found = harness.estimate(system, runs=100)
    expected = harness.estimate(line(lambda seen: int(seen[0] >= 0.7), 2, 2, Steps), runs=100)
    assert found.failures == expected.failures > 10
    assert not any("mask" in topic for topic in topics(found))


def test_a_policy_that_takes_masks_and_finds_none_is_noted():
    found = harness.estimate(line(PrefersToWait(), 2, 2, Steps), runs=10)
    assert found.failures == 0 and "no action masks for the subject" in topics(found)


def test_a_policy_that_cannot_take_the_masks_is_noted():
    class Forwarding:
        def predict(self, observations, **keywords):
            return np.zeros(len(observations), int), None

    for env, is_noted in [(MustLeaveTheTop, True), (Steps, False)]:
        found = harness.estimate(line(Forwarding(), 2, 2, env), runs=10)
        assert ("no action masks for the subject" in topics(found)) == is_noted


def test_masks_that_cannot_be_given_are_refused():
    vector = harness.GymSystem.from_vector(
        lambda: SyncVectorEnv([MustLeaveTheTop] * 2),
        subject=PrefersToWait(),
        starts="reset",
        horizon=2,
        requirement="always(s0 < 2)",
    )
    for system, tester in [(vector, None), (line(None, 2, 2, MustLeaveTheTop), PrefersToWait())]:
        with pytest.raises(InputError, match=r"takes action masks.*from_function"):
            harness.estimate(system, tester, runs=10)


@pytest.mark.parametrize("starts", [None, "reset"])
@pytest.mark.parametrize("is_subject", [True, False])
def test_a_note_says_when_copies_give_the_controller_no_batches(is_subject, starts):
    sizes = set()

    class Policy:
        def predict(self, observations):
            sizes.add(len(observations))
            return 0 * observations, None

    subject, tester = (Policy(), None) if is_subject else (None, Policy())
    found = harness.estimate(line(subject, 2, 2, copies=4, starts=starts), tester, runs=10)
    assert ("subject is not batched" in topics(found)) == (sizes == {1})
