"""`safegym compare`, studies of several subjects, and systems that flags describe."""

from pathlib import Path

import pytest
from PIL import Image

import harness

CODE = """
from tests.systems import Drift, drift

def holds(observation): return [0.0]
def creeps(observation): return [1.0 * (observation[0] > 0.5)]
def leans(observation): return int(observation[2] + observation[3] > 0)
def balances(seen): return [0.3 * seen[0] + 6 * seen[1] + 0.6 * seen[2] + seen[3]]
system = drift(subject=holds)
"""
STUDY = """
system = "own.py:system"
subjects = { before = {}, "<after>" = { subject = "own.py:creeps" } }
quantify = { method = "cover", delta = [0.05], epsilon = 0.1 }
compare = { max_runs = 800 }
"""


@pytest.fixture(autouse=True)
def files(cli):
    Path("own.py").write_text(CODE)
    Path("study.toml").write_text(STUDY)


def test_compare_gates_reports_and_replays(cli):
    ran = cli("compare", "study.toml", "--out", "out", "--require-no-worse", "--json")
    assert (ran.status, ran.json["verdict"]) == (1, "worse")
    (region,) = harness.load("out").regressions
    assert region.contains([[0.55], [0.7]]).tolist() == [False, True]
    page = Path(ran.json["report"]).read_text()
    assert page.index("Verdict: worse") < page.index("<img") < page.index("Regression 0")
    assert "<after>" not in page
    played = cli("replay", "out", 0, "--study", "study.toml", "--out", "pair.gif", "--json").json
    assert (played["exact"], played["old"]["failed"], played["new"]["failed"]) == (
        True,
        False,
        True,
    )
    assert Image.open("pair.gif").n_frames > 1


def test_undecided_does_not_pass_the_gate(cli):
    backwards = "compare", "study.toml", "--old", "<after>", "--new", "own.py:holds"
    assert cli(*backwards, "--require-no-regression", "--out", "out").status == 0
    same = "compare", "study.toml", "--old", "before", "--new", "before", "--max-runs", 200
    assert [cli(*same, *gate).status for gate in ([], ["--require-no-worse"])] == [0, 1]
    assert "--old and --new" in cli("compare", "study.toml", "--old", "before").err


def test_no_regression_is_not_shown_without_a_search(cli):
    backwards = "compare", "study.toml", "--old", "<after>", "--new", "before", "--search-runs", 0
    gates = "--require-no-worse", "--require-no-regression"
    assert [cli(*backwards, gate).status for gate in gates] == [0, 1]


def test_a_stored_name_never_chooses_code(cli):
    versions = "--old", "own.py:holds", "--new", "own.py:creeps"
    cli("compare", "study.toml", *versions, "--search-runs", 0, "--out", "out")
    assert "with --old" in cli("replay", "out", 0, "--study", "study.toml").err
    assert cli("replay", "out", 0, "--study", "study.toml", *versions, "--json").json["exact"]


def test_a_study_compares_its_subjects(cli):
    ran = cli("study", "study.toml", "--out", "out", "--require-no-worse")
    assert ran.status == 1
    assert "Did it get worse?" in ran.out
    assert "Regression 0" in Path("out/report.html").read_text()
    assert [change.verdict for change in harness.load("out").changes] == ["worse"]
    assert cli("replay", "out/changes/0", 0, "--study", "study.toml", "--json").json["exact"]


def test_subjects_that_face_other_tests_are_not_compared():
    Path("own.py").write_text(CODE + "short = system.replace(horizon=2)")
    Path("study.toml").write_text(
        STUDY.replace('subject = "own.py:creeps"', 'use = "own.py:short"')
    )
    study = harness.study("study.toml")
    assert (study.changes, len(study.comparisons)) == ([], 2)
    assert "horizon" in study.uncompared[0]


def test_flags_ask_for_what_cannot_be_known(cli):
    ran = cli("quantify", "--env", "CartPole-v1")
    assert ran.status == 2
    assert "--subject" in ran.err
    assert "what failure is" in ran.err
    assert "--horizon" in cli("estimate", "--env", "own.py:Drift", "--subject", "own.py:holds").err
    assert "not both" in cli("estimate", "study.toml", "--env", "CartPole-v1").err


def test_flags_describe_a_system(cli):
    system = (
        "--env",
        "CartPole-v1",
        "--subject",
        "{use = 'own.py:leans'}",
        "--terminated",
        "failure",
    )
    ran = cli("estimate", *system, "--runs", 5, "--no-check", "--json")
    assert (ran.json["runs"], "own reset" in ran.json["starts"]) == (5, True)
    assert "500 steps" in ran.err
    system += "--horizon", 20, "--requirement", "always(x < 0.04)"
    system += "--system", "names=['x', 'v', 'angle', 'spin']"
    assert cli("falsify", *system, "--out", "found").status == 0
    assert cli("replay", "found", 0, *system, "--json").json["failed"]


def test_a_mujoco_robot_needs_only_its_subject(cli):
    pytest.importorskip("mujoco")
    system = "--env", "InvertedPendulum-v5", "--subject", "own.py:balances", "--horizon", 10
    ran = cli("estimate", *system, "--spread", 0.5, "--runs", 20, "--json")
    assert 0 < ran.json["rate"] < 1
    assert "unhealthy" in ran.err
