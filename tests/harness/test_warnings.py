"""A statement must not look clean when there is a reason to think that its claim may be false."""

import warnings

import gymnasium
import numpy as np
import pytest

import harness
from harness import InputError
from harness.testing import assert_no_worse, assert_safe
from harness.utils.notes import Note, caveat, warnings_in

from_function = harness.GymSystem.from_function
BOX = {"low": [0, 0], "high": [1, 1], "names": ["x", "y"]}


def topics(result):
    return {note.topic for note in result.notes}


def crashed(start, seed, wind=0.0):
    return start[0] + wind + np.random.default_rng(seed).uniform(0, 0.2) > 0.9


def test_each_warning_is_said_once_and_other_notes_are_not():
    doubt = caveat("doubt", "A long explanation.").with_warning("it may be wrong.")
    notes = [caveat("other", "Harmless."), doubt, doubt.prefixed("For 'a': "), "A bare sentence."]
    assert warnings_in(notes) == "Warning: it may be wrong."


def test_a_note_that_an_older_release_stored_gets_its_warning():
    stored = {"kind": "caveat", "topic": "failure-never-seen", "text": "None failed.", "facts": {}}
    assert "never been seen to fire" in Note.from_summary(stored).warning


def test_a_skipped_check_is_in_the_statement_even_after_loading(tmp_path):
    system = from_function(failed=crashed, **BOX)
    assert "Warning" not in harness.estimate(system, runs=100).statement()
    harness.estimate(system, runs=100, check=False, out=tmp_path)
    assert "Warning: it was not checked" in harness.load(tmp_path).statement()


def test_rewards_that_a_wrapper_normalised_are_in_the_statement():
    system = harness.GymSystem(
        lambda: gymnasium.wrappers.NormalizeReward(gymnasium.make("Pendulum-v1")),
        subject=lambda observation: np.zeros(1, np.float32),
        starts="reset",
        horizon=3,
        failed_step=lambda step: step.reward < -16,
    )
    assert "rewards that a wrapper had changed" in harness.estimate(system, runs=5).statement()


def test_a_function_that_reports_only_its_first_failure_is_warned_of():
    reported = []

    def fell(start, seed):
        reported.append(not reported)
        return reported[-1]

    statement = harness.validate(
        from_function(failed=fell, **BOX), None, "y <= 0.9", epsilon=0.1
    ).statement()
    assert "Warning: the function gave different answers" in statement
    assert "never been seen to fire" not in statement


def loading_weights(file):
    """Its failures for the weight 0.04 are too few for the check of a folder to be sure to meet."""
    return from_function(
        failed=lambda start, seed: start[0] > 0.9 or (start[0] < 0.5 and start[1] < np.load(file)),
        **BOX,
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("gate", ["safe", "no worse"])
def test_a_gate_does_not_pass_on_the_runs_of_earlier_weights(tmp_path, gate):
    old, new, out = tmp_path / "old.npy", tmp_path / "new.npy", tmp_path / "out"

    def run():
        if gate == "safe":
            return assert_safe(loading_weights(new), None, "x <= 0.5", beta=1e-4, out=out)
        versions = loading_weights(old), loading_weights(new)
        return assert_no_worse(*versions, tolerance=0.01, beta=1e-4, search_runs=0, out=out)

    np.save(old, 0.0)
    np.save(new, 0.0)
    assert run().statement() == run().statement()
    np.save(new, 0.04)
    with pytest.raises((AssertionError, InputError), match=r"Not safe|orse|come out differently"):
        run()


def test_a_gate_makes_its_runs_again_and_spares_the_folder_of_another_job(tmp_path, capsys):
    def fell(start, seed):
        print("run")
        return crashed(start, seed)

    system = from_function(failed=fell, **BOX)
    with warnings.catch_warnings(action="ignore"):
        first = assert_safe(system, None, "x <= 0.6", out=tmp_path)
        capsys.readouterr()
        assert_safe(system, None, "x <= 0.6", out=tmp_path)
    assert capsys.readouterr().out.count("run") >= first.runs
    with pytest.raises(InputError, match="different settings"):
        assert_safe(system, None, "x <= 0.5", out=tmp_path)
    assert harness.load(tmp_path).statement() == first.statement()


def test_a_flag_given_as_a_margin_is_refused():
    system = from_function(margin=lambda start, seed: float(start[0] > 0.5), **BOX)
    with pytest.raises(InputError, match=r"looks like a flag.*failed="):
        harness.validate(system, None, "x >= 0.6")


@pytest.mark.parametrize("is_flag", [True, False])
def test_a_flag_given_as_the_margin_of_dynamics_is_in_the_statement(is_flag):
    system = harness.GymSystem.from_dynamics(
        lambda states, actions, rng: states + 0.1,
        margin=lambda states: (states[:, 0] < 0.8) * 1.0 if is_flag else 0.8 - states[:, 0],
        low=[0],
        high=[1],
        horizon=1,
    )
    assert ("looks like a flag" in harness.estimate(system, runs=50).statement()) == is_flag


@pytest.mark.parametrize(
    ("failed", "is_ignored"),
    [
        (lambda start, seed, wind: start[0] > 0.7, True),
        (lambda start, seed, wind: start[0] + 0 * wind > 0.7, True),
        (lambda start, seed, wind: start[0] + wind > 0.7, False),
    ],
)
def test_testers_that_change_no_answer_are_in_every_statement(failed, is_ignored):
    testers = {"calm": 0.0, "storm": 0.4}
    found = harness.consensus(
        from_function(failed=failed, **BOX), testers, epsilon=0.1, max_runs=400
    )
    for each in (found, *found.results.values()):
        assert ("tester-without-effect" in topics(each)) == is_ignored
        assert ("changed any answer" in each.statement()) == is_ignored


@pytest.mark.parametrize(
    ("failed", "is_ignored"),
    [
        (lambda start, seed, wind: start[0] > 0.7, True),
        (lambda start, seed, wind: any(x + wind > 0.7 for x in start), False),
        (lambda start, seed, *others: start[0] + others[0] > 0.7, False),
    ],
)
def test_a_single_tester_that_is_never_read_is_in_the_statement(failed, is_ignored):
    statement = harness.estimate(from_function(failed=failed, **BOX), 0.1, runs=20).statement()
    assert ("never uses its tester" in statement) == is_ignored


@pytest.mark.parametrize("is_fixed", [True, False])
def test_a_seed_that_changes_no_answer_is_noted(is_fixed):
    def room(start, seed):
        return 0.9 - start[0] - np.random.default_rng(0 if is_fixed else seed).uniform(0, 0.2)

    system = from_function(margin=room, **BOX)
    assert ("seed-without-effect" in topics(harness.estimate(system, runs=20))) == is_fixed
    statuses = {each.check: each.status for each in harness.check(system).findings}
    assert statuses["runs repeat"] == "ok"
    assert statuses["effect of the seed"] == ("warning" if is_fixed else "ok")


STUDY = """
[system]
low = [0]
high = [1]
function = { failed = "loop.py:falls" }
[subjects]
falling = {}
silent = { function = { failed = "loop.py:silent" } }
[quantify]
epsilon = 0.1
max_runs = 400
[consensus]
noise_floor = false
[compare]
enabled = false
"""


def test_one_subjects_failure_does_not_vouch_for_another(tmp_path):
    loop = "falls = lambda start, seed: start[0] > 0.8\nsilent = lambda start, seed: False\n"
    (tmp_path / "loop.py").write_text(loop)
    (tmp_path / "study.toml").write_text(STUDY)
    study = harness.study(tmp_path / "study.toml")
    warned = [each.subject for each in study.comparisons if "seen to fire" in each.statement()]
    assert warned == ["silent"]
    assert "Warning: for 'silent', no run failed" in study.statement()


def test_the_old_versions_failure_does_not_vouch_for_the_new():
    old, new = (from_function(failed=each, **BOX) for each in (crashed, lambda start, seed: False))
    statement = harness.compare(old, new, search_runs=0).statement()
    assert "Warning: for 'new', no run failed" in statement and "for 'old'" not in statement


def test_a_report_of_an_estimate_is_refused_with_what_can_have_one(tmp_path):
    found = harness.estimate(from_function(failed=crashed, **BOX), runs=20)
    with pytest.raises(InputError, match=r"study or compare, but this is of type Estimate"):
        harness.report(found, tmp_path / "report.html")


def test_outcomes_given_as_text_are_refused_by_name():
    with pytest.raises(InputError, match="succeeded must hold True or False"):
        harness.from_runs(np.zeros((2, 1)), succeeded=["True", "False"])


def test_importance_sampling_without_starts_names_the_method_that_works():
    with pytest.raises(InputError, match="method='monte-carlo'"):
        harness.estimate(from_function(failed=lambda start, seed: False), method="importance")
