"""Every example runs, on a small budget, and gives an answer that makes physical sense."""

import csv
import runpy
import shutil
import subprocess
import sys

import pytest

import harness
from harness.jobs.study.loading import find_counterexample
from harness.jobs.study.plan import Plan
from harness.reports.animation import animate
from tests.systems import ROOT

EXAMPLES = ROOT / "examples"

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rough_learning")]


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.mark.usefixtures("blank_reports")
def test_cartpole(cli, tmp_path):
    study = EXAMPLES / "cartpole.toml"
    assert cli("check", study).status == 0
    assert cli("validate", study, "--tester", "outward", "--require-certified").status == 0
    assert cli("study", study, "--epsilon", 0.1, "--no-challenge", "--out", "out").status == 0
    result = harness.load("out").comparisons[0].results["random"]
    upright, toppling = [0, 0, 0, 0], [0, 0, 0.2, 2.5]
    assert result.safe_set.contains([upright, toppling]).tolist() == [True, False]
    assert "--study" in cli("replay", "out", 0).err
    assert cli("replay", "out", 0, "--study", study, "--out", "fall.gif", "--json").json["exact"]


def test_pendulum(script):
    found = script("pendulum.py")
    states = [found[name] for name in ("hanging", "hanging_a_turn_later", "upright")]
    assert found["result"].safe_set.contains(states).tolist() == [True, True, False]


def test_car_following(cli):
    study = EXAMPLES / "car_following.toml"
    assert cli("check", study, "--tester", "brake").status == 0
    quick = "--epsilon", 0.1, "--max-runs", 400
    assert cli("quantify", study, "--tester", "brake", *quick, "--out", "out").status == 0
    # At 28 m/s, 6 m/s² of braking needs 65 m.
    states = [[90, 10, 10], [30, 28, 0]]
    assert harness.load("out").safe_set.contains(states).tolist() == [True, False]
    assert cli("replay", "out", 0, "--study", study, "--out", "hit.gif", "--json").json["exact"]


def test_braking_cars(script, tmp_path):
    found = script("braking_cars.py")
    assert found["wrongly_safe"].mean() < 1e-3

    _, run = find_counterexample(found["result"], 0)
    assert animate(found["system"], run, tmp_path / "plotted.gif").exact


def test_compare_versions(script, tmp_path):
    change = script("compare_versions.py")["change"]
    assert change.verdict == "worse"
    at_the_end, in_the_middle = [1.9, 0.5, 0, 0], [0, 0, 0, 0]
    assert change.regressions[0].contains([at_the_end, in_the_middle]).tolist() == [True, False]
    assert (tmp_path / "results/retuned.html").exists()


def test_ask_tell(script):
    found = script("ask_tell.py")
    assert found["day"] > 1
    assert found["session"].result.safe_set.contains([[25, 5], [5, 9]]).tolist() == [True, False]


@pytest.mark.parametrize("name", ["paper", "gamma10", "subjects"])
@pytest.mark.usefixtures("blank_reports")
def test_two_robot_studies(cli, name, tmp_path):
    study = shutil.copytree(EXAMPLES, tmp_path / "examples") / f"{name}.toml"
    study.write_text(study.read_text().replace("[compare]", "[compare]\ntolerance = 0.2"))
    quick = ["--method", "cover", "--delta", "1,1,1,1,1,1", "--epsilon", 0.1, "--set", "horizon=8"]
    summary = cli("study", study, *quick, "--json").json
    assert summary["certified"]
    assert Plan(EXAMPLES / f"{name}.toml").settings()[0].beta == 0.1


def test_reproduce_paper(tmp_path):
    command = [sys.executable, EXAMPLES / "reproduce_paper.py", "--quick", "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    assert len(list(tmp_path.glob("*.png"))) == 6
    with (tmp_path / "sets.csv").open() as file:
        assert {row["certified"] for row in csv.DictReader(file)} == {"True"}


def test_mujoco_pendulum(script, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", ["mujoco_pendulum.py", "0.01"])
    result = script("mujoco_pendulum.py")["result"]
    assert result.system.domain.names[-1] == "pole_mass"
    assert not result.safe_set.contains([0, 0.2, 0, 2, 5])  # over the limit after one step
    assert list(result.causes) == ["the environment terminating"]
    assert (tmp_path / "results/pendulum/set/report.html").exists()
    assert len((EXAMPLES / "mujoco_pendulum.py").read_text().splitlines()) <= 25
