"""The warning that the horizon is too short, and the steps at which runs fail."""

import numpy as np
import pytest

import harness
from harness.jobs.certification.late_failures import LATE_FAILURES


def line(step, **options):
    options = options or {"failed": harness.Boxes([1], [np.inf])}
    return harness.GymSystem.from_dynamics(
        lambda s, a, rng: step(s),
        low=[0],
        high=[1],
        names=["x"],
        horizon=20,
        outside="free",
        **options,
    )


def drifts(states):
    return states + 0.01


def falls_at_once(states):
    return np.where(states > 0.8, states + 0.1, 0.9 * states)


def is_warned(result):
    has_note = any(note.topic == LATE_FAILURES for note in result.notes)
    assert has_note == ("horizon" in result.statement())
    return has_note


@pytest.mark.parametrize(("step", "warned"), [(drifts, True), (falls_at_once, False)])
def test_the_statement_and_the_report_warn_only_if_failures_come_late(step, warned, tmp_path):
    harness.quantify(line(step), epsilon=0.05, max_runs=600).save(tmp_path / "result")
    result = harness.load(tmp_path / "result")
    assert result.certified
    assert is_warned(result) == warned
    harness.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "When runs failed" in page
    assert ("still failing in the last steps" in page) == warned


@pytest.mark.parametrize("failure", [{}, {"requirement": "always(x < 1)"}])
def test_failures_are_counted_at_the_step_where_they_happen(failure):
    starts = harness.Boxes([0.931], [0.939])  # these pass 1 at the seventh step
    result = harness.validate(line(drifts, **failure), None, starts, epsilon=0.05)
    assert result.counterexamples.failures > 0
    assert result.failures_by_step == [0] * 6 + [result.counterexamples.failures] + [0] * 13


def test_a_goal_that_is_never_reached_is_not_a_late_failure():
    system = line(lambda states: states, requirement="eventually(x < 0.9)")
    result = harness.validate(system, None, harness.Boxes([0], [1]), epsilon=0.3, max_runs=500)
    assert result.certified
    assert result.counterexamples.failures
    assert not any(result.failures_by_step)
    assert not is_warned(result)


def test_a_given_set_is_warned_about_too():
    claim = harness.Boxes([0], [0.84])  # 5% fail, all in the last four steps
    result = harness.validate(line(drifts), None, claim, epsilon=0.08, max_runs=5000)
    assert result.certified
    assert is_warned(result)


def test_the_verdict_of_a_consensus_and_its_common_set_carry_the_warning():
    testers = {"a": None, "b": None}
    cheaply = {"max_runs": 400, "noise_floor": False, "challenge": False}
    compared = harness.consensus(line(drifts), testers, epsilon=0.1, **cheaply)
    assert "still failing" in compared.statement()
    assert not compared.common.certified or "still failing" in compared.common.statement()
