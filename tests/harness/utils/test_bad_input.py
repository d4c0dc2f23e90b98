"""Wrong arguments, and input past the limits."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import agents
import harness
from tests.systems import ledge, push, retreat

RNG, SYSTEM = np.random.default_rng(0), ledge()
STUDY = '[system]\nenv = "safegym:TwoRobotCBF-v0"\n'


@pytest.fixture(scope="module")
def result():
    return harness.validate(SYSTEM, retreat, harness.Boxes([0], [0.5]), epsilon=0.2)


WRONG = {
    r"in sample\(rng, count\), rng must be a generator": lambda r: r.safe_set.sample(2000, RNG),
    "count must be a whole number from 0 up, not -1": lambda r: r.safe_set.sample(RNG, -1),
    "system must be a GymSystem": lambda r: harness.load("folder", r),
    "folder must be text or a PathLike": lambda r: harness.load(r),
    "number must be a whole number": lambda r: harness.replay(r, SYSTEM),
    "file must be text": lambda r: harness.report("report.html", r),
    "at must be a dict": lambda r: harness.plots.slices(r, at=[1]),
    "shielded must be True or False": lambda r: agents.make("random", shielded="no"),
    "source must be a model": lambda r: agents.export(r, "policy.npz"),
    "beside must be a Result": lambda r: harness.estimate(SYSTEM, beside=r.safe_set),
    r"shape \(n, 2\), not \(2,\)": lambda r: harness.Boxes([0, 0], [1, 1]).contains([0, 1]),
    "names must be a list": lambda r: harness.Domain.from_bounds([0], [1], names=1),
    "path must be text": lambda r: r.export(None),
    "overwrite must be True or False": lambda r: r.save("folder", overwrite="no"),
    "unknown method": lambda r: harness.quantify(SYSTEM, push, ["cover"]),
    "needs at least 2,302,585,0": lambda r: harness.quantify(SYSTEM, epsilon=1e-12),
    "choose a larger epsilon": lambda r: harness.validate(SYSTEM, None, r.safe_set, epsilon=1e-99),
    "a centre value for each": lambda r: harness.Ball(0, 0, 1),
    "at least 1e-100": lambda r: harness.quantify(SYSTEM, epsilon=1e-320),
    "not a huge number": lambda r: harness.estimate(SYSTEM, seed=10**5000),
    "over the limit": lambda r: harness.estimate(SYSTEM, runs=10**12),
    "2,302,585,0": lambda r: harness.consensus(SYSTEM, {"a": push, "b": push}, epsilon=1e-12),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_argument_is_named(message, result):
    with pytest.raises(harness.InputError, match=message):
        WRONG[message](result)


def test_numpys_numbers_and_lists_are_no_mistake(result):
    assert result.safe_set.sample(rng=RNG, count=np.int32(3)).shape == (3, 1)
    assert harness.Ball([0], [0], 1).contains([[0.5, 9], [2, 0]]).tolist() == [True, False]


@pytest.mark.parametrize(
    "line",
    [
        "names = " + "[" * 2000 + "]" * 2000,
        "env_kwargs" + ".a" * 1500 + " = 1",
        "horizon = " + "9" * 5000,
        "horizon = 0x" + "f" * 5000,
    ],
    ids=["deep array", "deep table", "long integer", "long hexadecimal"],
)
def test_a_study_file_past_the_limits_is_bad_input(line, cli):
    Path("odd.toml").write_text(STUDY + line)
    ran = cli("check", "odd.toml")
    assert (ran.status, "odd.toml" in ran.err) == (2, True)


@pytest.mark.parametrize(
    "flags",
    [
        ["--set", "gamma=" + "[" * 2000 + "]" * 2000],
        ["--set", "gamma=" + "9" * 400],
        ["--epsilon", "1e-320"],
        ["--max-runs", "9" * 400],
        ["--seed", "9" * 400],
    ],
    ids=["deep", "huge", "epsilon", "budget", "seed"],
)
def test_a_flag_past_the_limits_is_bad_input(flags, cli):
    assert cli("quantify", *flags).status == 2


def test_a_job_says_how_many_runs_it_needs_first(capsys):
    harness.estimate(SYSTEM, push, runs=1200, progress=True)
    assert capsys.readouterr().err.startswith("This job makes 1,200 runs.")


def unfinished(folder, runs=100):
    harness.estimate(SYSTEM, push, runs=runs, out=folder)
    (folder / "result.json").unlink()
    (folder / "checkpoint.sqlite").unlink(missing_ok=True)
    return folder / "checkpoint.sqlite"


def test_another_programs_database_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(file := unfinished(tmp_path))) as database:
        database.execute("CREATE TABLE trials(value)")
    before = file.read_bytes()
    with pytest.raises(harness.InputError, match="another program's"):
        harness.estimate(SYSTEM, push, runs=100, out=tmp_path)
    assert file.read_bytes() == before


@pytest.mark.parametrize("fault", ["another job's", "damaged"])
def test_a_checkpoint_that_is_not_the_jobs_own_is_bad_input(fault, tmp_path):
    for folder, seed in [("mine", 0), ("other", 1)]:
        harness.quantify(SYSTEM, retreat, epsilon=0.2, seed=seed, out=tmp_path / folder)
    (tmp_path / "mine/result.json").unlink()
    if fault == "damaged":
        with closing(sqlite3.connect(tmp_path / "mine/checkpoint.sqlite")) as database, database:
            database.execute("UPDATE parts SET outcomes = 'text'")
    else:
        (tmp_path / "other/checkpoint.sqlite").replace(tmp_path / "mine/checkpoint.sqlite")
    with pytest.raises(harness.InputError, match=f"checkpoint.*{fault}"):
        harness.quantify(SYSTEM, retreat, epsilon=0.2, out=tmp_path / "mine")


@pytest.mark.parametrize("depth", [700, 100_000])
def test_deep_json_is_bad_input(depth, result, cli):
    result.save("set")
    file, deep = Path("set/result.json"), "[" * depth + "]" * depth
    file.write_text(file.read_text().replace('"reason": null', f'"reason": {deep}'))
    assert cli("report", "set").status == 2
