"""No failure in a log is read as a pass, or skipped."""

import gzip
import json
import pickle

import numpy as np
import pytest

import harness
from harness.jobs.from_runs.csv_logs import CsvColumns, read_logs

RNG = np.random.default_rng(0)
SPEEDS, FAILED = RNG.permutation(200) / 10, RNG.random(200) < 0.2


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, horizon=None, failed=None, succeeded=None, **given):
        (tmp_path / "log.csv").write_text(text)
        named = {"failed": failed, "succeeded": succeeded, "group": None, "margin": None}
        return read_logs(tmp_path / "log.csv", CsvColumns(**given), named, horizon, True)

    return write_and_read


def log(header, passed, failed, order=slice(None)):
    """Rows from two templates, in which {n} is the run's number and {x} its speed."""
    rows = [(failed if FAILED[n] else passed).format(n=n, x=SPEEDS[n]) for n in range(200)]
    return "\n".join([header, *np.array(rows)[order]])


def holds_every_run(logs):
    found = sorted(zip(logs.starts[:, -1], logs.failed, strict=True))
    return found == sorted(zip(SPEEDS, FAILED, strict=True))


def topics(logs):
    return {note.topic for note in logs.notes}


@pytest.mark.parametrize("order", [slice(None), FAILED.argsort()], ids=["mixed", "failures last"])
@pytest.mark.parametrize(
    "templates",
    [
        ("run,x,failed", "{n},{x},0", "# {n},{x},1"),
        ("run,x,failed", "# {n},{x},0", "# {n},{x},1"),
        ("number,x,failed", "{n},{x},no", "# {n},{x},yes"),
        ("failed,x", "0,{x}", "# 1,{x}"),
        ("x failed", "{x} 0", "# {x} 1"),
        ("damage,x,failed", "none,{x},0", "total,{x},1"),
        ("x,failed,damage", "{x},0,", "{x},1,Total"),
        ("policy,x,failed", "mean,{x},0", "median,{x},1"),
    ],
    ids=lambda templates: templates[2],
)
def test_a_row_that_looks_like_a_comment_or_total_may_be_a_run(templates, order, read):
    logs = read(log(*templates, order))
    assert holds_every_run(logs) and "doubtful-rows" in topics(logs)


@pytest.mark.parametrize("row", ["total,3.5,1", "# a,3.5,1", "mean,3.5,yes"])
def test_a_single_failure_at_the_foot_is_not_skipped(row, read):
    assert read(f"damage,x,failed\nnone,1,0\nnone,2,0\n{row}").failed.tolist() == [0, 0, 1]


def test_a_failure_without_a_state_is_not_skipped(read):
    steps = "run,step,x,damage,failed\n1,0,5,,0\n1,1,,total,1\n2,0,6,,0"
    assert read(steps).failed.tolist() == [True, False]
    with pytest.raises(harness.InputError, match="line 2: x is 'error'"):
        read("x,failed\nerror,1\n1,0\n2,0")  # which is no row of units


def test_comments_and_true_totals_are_skipped_with_a_note(read):
    logs = read(
        "site,x,failed\n# 1 May, wet\na,1.04,1\nb,2.04,0\nSubtotal,3.1,1\n# c,9,0\nd,4,0\ne,5,0\n"
        "Subtotal,9,0\nTotal,12.08,1\nAverage,3.02,0.25\nCount,,4"
    )
    assert logs.starts[:, 0].tolist() == [1.04, 2.04, 4, 5]
    facts = {note.topic: note.facts for note in logs.notes}
    assert facts["totals"]["lines"] == [5, 9, 10, 11, 12]
    assert facts["comments"]["count"] == 2


@pytest.mark.parametrize(
    ("passed", "failed"), [("OK", "F"), ("P", "F"), ("F", "T"), ("pass", "FAIL"), ("ok", "1")]
)
def test_words_are_read_beside_the_rest_of_their_column(passed, failed, read):
    text = log("x,result", "{x}," + passed, "{x}," + failed)
    assert holds_every_run(read(text, failed="result"))


@pytest.mark.parametrize(
    ("one", "other"),
    [("OK", "N"), ("pass", "0"), ("1", "fail"), ("0", "F"), ("no", "F"), ("F", "F")],
)
def test_words_that_may_be_opposites_are_not_read_alike(one, other, read):
    with pytest.raises(harness.InputError, match="write its values as true and false"):
        read(f"x,result\n1,{one}\n2,{other}", failed="result")


@pytest.mark.parametrize(
    ("header", "passed", "failed"),
    [
        ("collision (y/n)", "no", "yes"),
        ("Collision?", "0", "1"),
        ("hasCrashed", "False", "True"),
        ("collisions [-]", "0", "2"),
        ("failed (rear)", "0", "1.0"),
    ],
)
def test_a_second_column_of_failures_is_found_however_it_is_headed(header, passed, failed, read):
    text = log(f"x,failed,{header}", "{x},0," + passed, "{x},0," + failed)
    with pytest.raises(harness.InputError, match="disagree"):
        read(text)
    assert not read(text, failed="failed").failed.any()


def test_a_column_is_named_by_its_whole_header_where_its_name_is_shared(read):
    text = log("x,hit (front),hit (rear)", "{x},no,no", "{x},yes,no")
    assert holds_every_run(read(text, failed="hit (front)"))
    with pytest.raises(harness.InputError, match="could be either"):
        read(text, failed="hit")


@pytest.mark.parametrize("header", ["success", "rear_collision"])
def test_an_unused_column_of_outcomes_is_pointed_out(header, read):
    logs = read(log(f"x,failed,{header}", "{x},0,yes", "{x},0,no"))
    assert f"unused-outcome {header}" in topics(logs)


@pytest.mark.parametrize("cell", ["01.03.2024", "1.3.24", "2024.03.01", "1. 3. 2024", "10.0.0.1"])
def test_a_date_or_version_is_no_part_of_the_state(cell, read):
    assert read(f"when,x,failed\n{cell},1,0\n{cell},2,1").names == ["x"]


@pytest.mark.parametrize("cell", ["1.234.567", "1.234,5", "1 234", "12,34,567", "5 %"])
def test_a_number_that_cannot_be_read_is_not_passed_over(cell, read):
    with pytest.raises(harness.InputError, match="not a number"):
        read(f"mass;x;failed\n{cell};1;0\n{cell};2;1")


@pytest.mark.parametrize(
    "name", ["success", "is_success", "Passed", "collision_free", "goalReached"]
)
def test_a_column_of_successes(name, read):
    text = log(f"x,{name}", "{x},True", "{x},False")
    assert holds_every_run(read(text, succeeded=name))
    for failed in (name, None):
        with pytest.raises(harness.InputError, match="--succeeded"):
            read(text, failed=failed)


def test_a_name_that_only_hints_at_the_opposite_gives_a_caveat(read):
    logs = read(log("x,attack_success", "{x},0", "{x},1"), failed="attack_success")
    assert holds_every_run(logs) and "outcome-name" in topics(logs)
    with pytest.raises(harness.InputError, match="failed='crashed'"):
        read("x,crashed\n1,0", succeeded="crashed")


def test_a_run_must_both_succeed_and_not_fail(read):
    logs = read("x,collision,done\n1,0,1\n2,1,1\n3,0,0", succeeded="done")
    assert logs.failed.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("flags", "failed"),
    [("0001", False), ("01", False), ("1111", False), ("0000", True), ("1110", True),
     ("1011", True), ("00001", True)],
)  # fmt: skip
def test_a_run_of_steps_must_succeed_in_time_and_stay_so(flags, failed, read):
    rows = [f"a,{step},1,{flag}" for step, flag in enumerate(flags)]
    text = "\n".join(["run,step,x,success", *rows[::-1], "b,0,2,1"])
    assert read(text, horizon=3, succeeded="success").failed.tolist() == [failed, False]


def test_successes_give_the_set_that_failures_give(cli, tmp_path, rough_learning):
    expected = harness.from_runs(SPEEDS, FAILED, epsilon=0.5)
    found = harness.from_runs(SPEEDS, succeeded=~FAILED, epsilon=0.5)
    assert found.counterexamples.failures == FAILED.sum()
    assert found.certified and found.candidate.threshold == expected.candidate.threshold
    (tmp_path / "log.csv").write_text(log("x,success", "{x},1", "{x},0"))
    assert not cli("from-runs", "log.csv", "--succeeded", "success", "--out", "set").status
    assert harness.load("set").counterexamples.failures == FAILED.sum()
    with pytest.raises(harness.InputError, match="give failed, succeeded or both"):
        harness.from_runs(SPEEDS)


RECORDS = [{"x": 1, "failed": False}, {"x": 2, "failed": True}]
OTHER_FORMATS = {
    "JSON": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS * 2)).encode()[:-5],
    "Parquet": b"PAR1\x15\x04\x15" + bytes(range(256)) + b"PAR1",
    "gzip": gzip.compress(b"x,failed\n1,0"),
    "pickle": pickle.dumps(RECORDS),
    "XML": b'<?xml version="1.0"?>\n<runs/>',
    "binary": b"\0" + bytes(range(1, 256)),
}


@pytest.mark.parametrize("kind", OTHER_FORMATS)
def test_another_format_is_refused_by_its_content(kind, tmp_path):
    (tmp_path / "log.csv").write_bytes(OTHER_FORMATS[kind])
    with pytest.raises(harness.InputError, match=f"log.csv is .*{kind}"):
        harness.from_runs(tmp_path / "log.csv")


def test_a_table_may_begin_like_another_format(read):
    assert read('{"env": "Mine-v0"}\nx,failed\n1,0').names == ["x"]
    assert read("PAR1,failed\n1,0").names == ["PAR1"]
