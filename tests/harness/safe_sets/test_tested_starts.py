"""A statement gives the smaller thing that was tested, and says nothing where all of it was."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import harness
from tests.harness.simulation.line import Line, home, line

QUICK = {"epsilon": 0.02}
EVERYWHERE = harness.Boxes([-5], [5])


def still(fails, **arguments):
    """One step in which nothing moves. `fails` is asked about the starts, (n, d)."""
    usual = {"horizon": 1, "outside": "free", "failed_run": lambda states, _: fails(states)[0]}
    return harness.GymSystem.from_dynamics(lambda states, *_: states, **usual | arguments)


def never(states):
    return np.zeros(len(states), dtype=bool)


def range_of(name, text):
    low, high = re.search(rf"{name} only from (\S+) to (\S+?),? ", text).groups()
    return float(low), float(high)


def topics(result):
    return {note.topic for note in result.notes}


def resetting(**arguments):
    """Its resets are uniform in [0, 1]."""
    return line(home, 4, 1, **{"starts": "reset", "low": [-5], "high": [5]} | arguments)


@pytest.fixture(scope="module")
def sliding():
    """It fails from x + y + z >= 2.238, which is 0.37% of the starts, beside the failure set."""
    return harness.GymSystem.from_dynamics(
        lambda states, *_: states + np.array([0.012, 0, 0]),
        low=[0, 0, 0],
        high=[1, 1, 1],
        names=["x", "y", "z"],
        horizon=1,
        outside="free",
        margin=lambda states: 2.25 - states.sum(axis=1),
    )


@pytest.mark.parametrize("claim", ["x + y + z <= 2.25", harness.Boxes([0] * 3, [1] * 3), np.any])
def test_a_written_set_is_tested_right_up_to_the_failure_set(sliding, claim):
    rate = (0.762**3 - 0.75**3) / (6 - 0.75**3)
    found = harness.estimate(sliding, within=claim, runs=20_000, beta=1e-4)
    assert rate / 3 < found.low <= rate <= found.high
    assert "outside the failure set" in found.starts


def test_rules_are_learned_right_up_to_the_failure_set(sliding):
    result = harness.quantify(sliding, None, "rules", epsilon=0.002, max_runs=6000)
    assert (result.fallback or result).safe_set.rules, "only starts beside the failure set fail"


def test_a_box_that_reaches_into_the_failure_set_is_said_to_be_without_it():
    result = harness.validate(resetting(), None, EVERYWHERE, **QUICK)
    assert "without any states in the failure set" in result.statement()


def test_a_predicate_is_not_asked_about_states_in_the_failure_set():
    system = still(never, starts=[stats.uniform(-1, 2)], failed=harness.Boxes([-np.inf], [0]))
    assert harness.validate(system, None, lambda s: math.sqrt(s[0]) < 0.9, **QUICK).certified


def test_a_note_says_when_contains_holds_much_less_than_was_tested(sliding):
    sliver = harness.validate(sliding, None, "2.18 <= x + y + z <= 2.235", **QUICK)
    assert sliver.certified and "rim" in topics(sliver)
    assert "rim" not in topics(harness.validate(sliding, None, "x + y + z <= 2.235", **QUICK))


def test_a_result_of_an_older_release_warns_that_its_rim_was_not_tested(sliding):
    result = harness.validate(sliding, None, "x <= 0.2", **QUICK)
    older = replace(result, certificate=replace(result.certificate, tested=None))
    assert ["older release" in " ".join(each.caveats()) for each in (result, older)] == [0, 1]


def test_logged_runs_far_from_the_others_count_for_the_rules_that_hold_them():
    starts = np.random.default_rng(0).standard_cauchy((8000, 2))
    rules, learned = (
        harness.from_runs(starts, never(starts), method=method, **QUICK)
        for method in ("rules", "learned")
    )
    held_out = round(learned.certificate.runs / (1 - learned.excluded_share))
    assert learned.certificate.runs < rules.certificate.runs == held_out


@pytest.mark.parametrize("epsilon", [0.02, 0.3], ids=["many runs", "seven runs"])
def test_a_claimed_box_is_cut_to_what_the_resets_reach(epsilon):
    result = harness.validate(resetting(), None, harness.Boxes([0], [1.15]), epsilon=epsilon)
    low, high = range_of("x", result.statement())
    assert 0 <= low < high <= 1 and (epsilon > 0.1 or high - low > 0.85)
    assert "partly-tested" in topics(result)


def test_nothing_is_added_where_the_starts_fill_the_claim():
    result = harness.validate(resetting(), None, harness.Boxes([0.1], [0.9]), **QUICK)
    assert result.certificate.tested == "" and "partly-tested" not in topics(result)


def test_a_claimed_box_that_no_start_is_in_is_named():
    claim = harness.Boxes([[0], [-3]], [[1], [-2]])
    statement = harness.validate(resetting(), None, claim, **QUICK).statement()
    assert "No tested start is in the box from [-3.0] to [-2.0]" in statement


def test_starts_along_a_diagonal_do_not_vouch_for_their_box():
    system = still(never, starts=lambda rng, n: rng.random((n, 1)) + rng.normal(0, 1e-3, (n, 2)))
    result = harness.validate(system, None, harness.Boxes([0.1] * 2, [0.9] * 2), **QUICK)
    assert "leave much of the set unvisited" in result.statement()


def test_rules_are_said_to_end_at_the_users_box():
    system = still(lambda s: s[:, 0] > 3.3, starts=[stats.norm()], low=[-9], high=[3.3])
    said = "Starts outside the state box are not in the set."
    assert said in harness.validate(system, None, "s0 >= 0", **QUICK).statement()
    assert said not in harness.validate(system, None, harness.Boxes([0], [1]), **QUICK).statement()


class Slope(Line):
    """With no action it moves by 1 in each step, and so fails in the fourth."""

    wind = 1.0


def delayed(**arguments):
    stress = {"action_delay": (0, 9)}
    return line(lambda seen: [-1.0], 4, 2, Slope, starts="reset", stress=stress, **arguments)


def test_levels_of_a_stress_that_every_warm_up_fails_at_are_not_quoted():
    system = delayed(warm_up=4)
    result = harness.validate(system, None, "x <= 4", epsilon=0.05)
    for text in (result.statement(), str(harness.estimate(system, runs=50))):
        assert "under action_delay from 0 to 3 steps" in text and "0 to 9" not in text


def test_a_range_that_was_tested_whole_is_quoted_whole():
    statement = harness.validate(delayed(), None, "x <= 4", epsilon=0.01).statement()
    assert "under action_delay from 0 to 9 steps" in statement and "only" not in statement


def test_a_range_that_the_set_keeps_to_is_the_one_quoted():
    statement = harness.validate(delayed(), None, "2 <= action_delay <= 5", **QUICK).statement()
    assert "under action_delay from 2 to 5 steps" in statement


def test_levels_that_are_missing_from_the_middle_of_a_range_are_named():
    result = harness.validate(delayed(), None, "abs(action_delay - 4.5) >= 2", **QUICK)
    assert "None of the tested starts have action_delay from 3 to 6" in result.statement()


def test_a_function_of_starts_may_fall_short_of_a_declared_range():
    def starts(rng, count):
        return rng.uniform([0, 0], [1, 0.2], (count, 2))

    arguments = {"low": None, "high": None, "starts": starts, "stress": {"action_noise": (0, 1)}}
    low, high = range_of(
        "action_noise",
        str(harness.estimate(line(home, 4, 1, **arguments), runs=300)).replace("\n", " "),
    )
    assert 0 <= low < 0.02 and 0.18 < high <= 0.2
