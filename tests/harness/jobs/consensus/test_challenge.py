"""The generic attackers that challenge a consensus."""

import pytest

import harness
from tests.systems import COARSE, ledge, line, push, retreat, toy


def weak_consensus(**options):
    testers = {"still": None, "away": retreat}
    return harness.consensus(ledge(horizon=3), testers, epsilon=0.02, noise_floor=False, **options)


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
    strong = harness.consensus(
        ledge(horizon=3), {"a": push, "b": push}, epsilon=0.02, noise_floor=False
    )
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
    assert "too much" in " ".join(result.caveats())
