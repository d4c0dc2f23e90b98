import csv
import html
import json
import re
import shlex
import subprocess
import sys

import pytest
from PIL import Image

import harness
from harness.cli.options import _assignments
from tests.systems import ROOT, SAFEGYM

pytestmark = pytest.mark.usefixtures("rough_learning")
QUICK = ["--epsilon", 0.05, "--delta", "1,1,.5,.5,.5,.5"]


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_new_users_path_from_init_to_query(cli, tmp_path):
    assert cli("init").status == 0
    assert "already exists" in cli("init").err
    assert cli("check", "study.toml", "--json").json["ok"]
    ran = cli(
        "study", "study.toml", "--epsilon", 0.03, "--require-consensus", "--require-certified"
    )
    assert ran.status == 0
    assert "Verdict: consensus" in ran.out
    assert "searching" in ran.err
    assert (tmp_path / "results/study/report.html").exists()

    (tmp_path / "states.csv").write_text("py,px,v0x,v0y,v1x,v1y\n5,4,0,0,0,0\n0.5,0,0,0,0,0\n")
    assert cli("query", "results/study", "states.csv").out.splitlines() == [
        "px,py,v0x,v0y,v1x,v1y,in_set_cbf,in_set_predictive,in_set_all",
        "4.0,5.0,0.0,0.0,0.0,0.0,true,true,true",
        "0.0,0.5,0.0,0.0,0.0,0.0,false,false,false",
    ]
    assert cli("validate", "study.toml", "--json").json["certified"]
    stored = ["--result", "results/study", "--set-of", "cbf", "--json"]
    refuted = cli(
        "validate",
        "study.toml",
        "--tester",
        "predictive-unshielded",
        *stored,
        "--require-certified",
    )
    assert (refuted.status, refuted.json["certified"]) == (1, False)
    estimate = cli("estimate", "study.toml", "--runs", 2000, "--method", "importance", *stored).json
    assert (
        estimate["implied_rate"]
        == harness.load("results/study").comparisons[0].results["cbf"].excluded_share
    )


@pytest.mark.usefixtures("blank_reports")
def test_a_comparative_study_with_subjects_epsilons_and_seeds(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def parked(observation):\n    print('chatter')\n    return [0, 0]\n"
    )
    (tmp_path / "study.toml").write_text("""
        [system]
        env = "safegym:TwoRobotCBF-v0"
        env_kwargs = { horizon = 8, max_offset = 2.5 }
        [subjects]
        cbf = {}
        parked = { env_kwargs = { subject = "mine.py:parked" } }
        [testers]
        cbf = "cbf"
        "=1+1" = { use = "predictive", shielded = false, noise = 0 }
        [quantify]
        epsilon = [0.2, 0.1]
        seed = [0, 1]
        delta = [0.5, 0.5, 1, 1, 1, 1]
        event = "failure"
        [consensus]
        condition_states = 2
        [compare]
        enabled = false
    """)
    summary = cli("study", "study.toml", "--out", "out", "--json").json
    settings = [(each["subject"], each["epsilon"], each["seed"]) for each in summary["comparisons"]]
    assert settings == [(s, e, n) for s in ("cbf", "parked") for e in (0.2, 0.1) for n in (0, 1)]
    sets = table(tmp_path / "out/tables/sets.csv")
    assert {row["tester"] for row in sets} == {"cbf", "'=1+1"}
    assert int(sets[0]["runs"]) == summary["comparisons"][0]["results"]["cbf"]["runs"]
    assert all(
        float(row["low"]) <= float(row["rate"]) <= float(row["high"])
        for row in table(tmp_path / "out/tables/cross_failures.csv")
    )
    assert "2 of 2" in cli("study", "study.toml", "--out", "out", "--verbose").out
    assert "--subject" in cli("quantify", "study.toml", "--epsilon", 0.1, "--seed", 0).err
    assert "--epsilon" in cli("quantify", "study.toml", "--subject", "cbf").err


def test_gates_exit_with_1_only_when_asked(cli):
    starved = ["quantify", *QUICK, "--max-runs", 5]
    assert cli(*starved).status == 0
    assert cli(*starved, "--require-certified").status == 1
    assert (
        cli("study", *QUICK, "--max-runs", 5, "--set", "horizon=2", "--require-consensus").status
        == 1
    )


def test_the_reports_replay_command_works_and_writes_an_animation(cli, tmp_path):
    unshielded = ["--tester", "predictive-unshielded", "--max-runs", 200, "--out", "my result"]
    cli("quantify", *QUICK, *unshielded)
    assert cli("report", "my result", "--figures", "pdf").status == 0
    assert (tmp_path / "my result/figures/slices.pdf").read_bytes().startswith(b"%PDF")
    page = (tmp_path / "my result/report.html").read_text()
    command = shlex.split(html.unescape(page.split("<pre><code>")[1].split("<")[0]))
    played = cli(*command[1:], "--json").json
    assert played["exact"]
    with Image.open(played["animation"]) as animation:
        assert animation.n_frames == len(played["states"])
    assert "already exists" in cli(*command[1:]).err
    assert cli("replay", "my result", "--json").json["counterexamples"][0]["stored"] > 0


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["study", "missing.toml"], "cannot read missing.toml"),
        (["quantify", "--epsilon", 2], "epsilon should be less than 1"),
        (["quantify", "--delta", "1,1"], "delta has 2 values"),
        (["quantify", "--delta", "a"], "numbers separated by commas"),
        (["quantify", "--set", "gamma=-1"], "gamma must be positive"),
        (["estimate", "--runs", 0], "runs should be"),
        (["estimate", "--workers", 2, "--scheduler", "x"], "not both"),
        (["estimate", "--out", ROOT / "README.md"], "as a folder"),
        (["validate"], "[claim]"),
        (["report", "."], "holds no result"),
        (["train", "--out", "x", "--steps", 0], "steps should be"),
        (["export", "missing.zip", "x.npz"], "not a Stable-Baselines3 zip"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing_behind(cli, tmp_path, arguments, complaint):
    ran = cli(*arguments)
    assert ran.status == 2
    assert complaint in ran.err
    assert not list(tmp_path.iterdir())


def test_a_broken_run_exits_with_3(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def tester(observation):\n    return 1 / 0\n")
    (tmp_path / "study.toml").write_text('[system]\nenv = "safegym:TwoRobotCBF-v0"')
    ran = cli("estimate", "study.toml", "--tester", "mine.py:tester", "--json")
    assert ran.status == ran.json["status"] == 3
    assert "ZeroDivisionError" in ran.err
    assert "Traceback" not in ran.err


def test_help_imports_nothing_heavy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "harness.cli", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "torch", "matplotlib", "sklearn", "distributed"}
    assert all(
        name in ran.stdout for name in ("study", "train", "query", "replay", "report", "init")
    )


def test_query_adds_risk_on_request(cli, tmp_path):
    learned = [
        "--method",
        "learned",
        "--epsilon",
        0.02,
        "--edge-share",
        0.05,
        "--set",
        "horizon=10",
    ]
    assert (
        len(cli("quantify", *learned, "--out", "set", "--json").json["certificate"]["starts"]) == 2
    )
    (tmp_path / "states.csv").write_text("5,5,0,0,0,0\n1.1,0,1,0,-1,0\n")
    header, far, near = csv.reader(cli("query", "set", "states.csv", "--risk").out.splitlines())
    assert header[-2:] == ["in_set", "risk"]
    assert float(far[-1]) < 0.01 < 0.5 < float(near[-1])


def test_query_keeps_other_columns_as_text(cli, tmp_path):
    cli("quantify", *QUICK, "--out", "set")
    rows = [
        "id;px;py;v0x;v0y;v1x;v1y;note;in_set",
        "007;5;5;0;0;0;0;=Straße;-3,5",
        "Total;5;5;0;0;0;0",
    ]
    (tmp_path / "states.csv").write_bytes("\r\n".join(rows).encode("cp1252"))
    ran = cli("query", "set", "states.csv")
    assert ran.out.splitlines() == [
        "px,py,v0x,v0y,v1x,v1y,in_set,id,note,in_set_",
        '5.0,5.0,0.0,0.0,0.0,0.0,true,007,\'=Straße,"-3,5"',
    ]
    assert "cp1252" in ran.err
    assert "totals were skipped, in line 3" in ran.err


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("False", False),
        ("TRUE", True),
        ("None", None),
        (".5", 0.5),
        ("(1, 2)", (1, 2)),
        ("a b", "a b"),
    ],
)
def test_set_reads_values_as_people_type_them(text, value):
    assert _assignments(None, None, [f"key={text}"]) == {"key": value}


@pytest.mark.slow
def test_what_workers_and_c_code_print_stays_out_of_the_json(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\ndef tester(observation):\n    os.write(1, b'chatter')\n    return [0, 0]\n"
    )
    (tmp_path / "study.toml").write_text('[system]\nenv = "safegym:TwoRobotCBF-v0"\nhorizon = 2')
    command = ["estimate", "study.toml", "--tester", "mine.py:tester", "--runs", "5", "--json"]
    ran = subprocess.run([*SAFEGYM, *command, "--workers", "2"], cwd=tmp_path, capture_output=True)
    assert json.loads(ran.stdout)["runs"] == 5


@pytest.mark.usefixtures("blank_reports")
def test_output_is_brief_until_asked_and_a_log_only_counts_up(cli, monkeypatch):
    monkeypatch.setattr("harness.execution.progress._FIRST_PAUSE", 0)
    study = "study", "--method", "learned", "--epsilon", 0.05, "--set", "horizon=10"
    brief, verbose = cli(*study), cli(*study, "--verbose")
    counts = [int(each.replace(",", "")) for each in re.findall(r"([\d,]+) runs in all", brief.err)]
    assert len(counts) > 20
    assert counts == sorted(counts)
    assert len(brief.out.splitlines()) <= 50 < len(verbose.out.splitlines())
    assert brief.out.count("The bound is an average") == 1
