"""Which rows are one run, and what must not be lost on the way."""

import itertools

import numpy as np
import pytest

import harness
from harness.jobs.from_runs.csv_logs import CsvColumns, read_logs

RNG = np.random.default_rng(0)
RUNS, STEPS = 60, 12
RUN, STEP = np.divmod(np.arange(RUNS * STEPS), STEPS)
PATHS = RNG.uniform(0, 30, (RUNS, 1, 2)) + RNG.normal(0, 0.5, (RUNS, STEPS, 2)).cumsum(axis=1)
STATES, CRASHES = PATHS.reshape(-1, 2), (RUN % 4 == 0) & (STEP == STEPS - 1)
NOISE = RNG.random(STATES.shape)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, horizon=None, independent=False, failed=None, **given):
        (tmp_path / "log.csv").write_text(text)
        named = {"failed": failed, "group": None, "margin": None}
        return read_logs(tmp_path / "log.csv", CsvColumns(**given), named, horizon, independent)

    return write_and_read


def table(states, order=slice(None), failed=CRASHES, **more):
    columns = {"x": states[:, 0], "y": states[:, 1], "failed": failed, **more}
    rows = np.array([",".join(map(str, row)) for row in zip(*columns.values(), strict=True)])
    return "\n".join([",".join(columns), *rows[order]])


STEP_LOGS = {
    "no labels": table(STATES),
    "ids of rows": table(STATES, id=np.arange(len(RUN))),
    "interleaved": table(STATES, np.argsort(STEP, kind="stable"), car=[f"c{n}" for n in RUN]),
    "shuffled": table(STATES, RNG.permutation(len(RUN)), car=RUN, frame=STEP),
    "rough": table(NOISE, car=RUN),
    "a step that recurs": table(NOISE, t=STEP),
    "groups": table(STATES, failed=(RUN % 4 == 0) & (STEP > 9), group=RUN),
}


@pytest.mark.parametrize("kind", STEP_LOGS)
def test_steps_are_not_runs_until_that_is_said(kind, read):
    with pytest.raises(harness.InputError, match=r"--run.*independent=True"):
        read(STEP_LOGS[kind], states=["x", "y"])
    assert len(read(STEP_LOGS[kind], states=["x", "y"], independent=True)) == RUNS * STEPS


def test_steps_in_arrays_are_not_runs_either():
    for states in (STATES, np.c_[RUN, STEP, STATES[:, 0]]):
        with pytest.raises(harness.InputError, match="look like steps"):
            harness.from_runs(states, CRASHES)


GRID = np.array(list(itertools.product(np.linspace(0, 1, 24), np.linspace(0, 1, 30))))
BAND = np.c_[NOISE[:, 0], NOISE[:, 0] + 0.02 * NOISE[:, 1]]
RUN_LOGS = {
    "sorted": table(NOISE, NOISE[:, 0].argsort()),
    "sorted, with a label": table(NOISE, NOISE[:, 0].argsort(), day=RUN % 7),
    "sorted twice": table(np.c_[RUN % 9, NOISE[:, 1]], np.lexsort([NOISE[:, 1], RUN % 9])),
    "sorted along a trend": table(BAND, BAND[:, 0].argsort()),
    "sorted by outcome": table(NOISE, np.lexsort([NOISE[:, 0], CRASHES])),
    "a grid": table(GRID, failed=GRID[:, 1] > 0.8, row=GRID[:, 0]),
    "half a grid": table(GRID, GRID[:, 1] > GRID[:, 0]),
    "repeats": table(NOISE[RUN], failed=RUN % 4 == 0),
    "a setting for each day": table(
        np.c_[NOISE[RUN, 0], NOISE[:, 1]], failed=NOISE[:, 1] > 0.9, day=RUN
    ),
    "groups that are alike": table(STATES, failed=NOISE[:, 0] > 0.9, group=RUN),
    "a clock": table(NOISE, t=np.arange(len(RUN)) / 7),
}


@pytest.mark.parametrize("kind", RUN_LOGS)
def test_runs_in_an_order_are_still_runs(kind, read):
    assert len(read(RUN_LOGS[kind], states=["x", "y"])) == RUN_LOGS[kind].count("\n")


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("2024-01-31 23:59:59.5", "2024-02-01 00:00:00"),
        ("2024-01-01T12:00:00+02:00", "2024-01-01T11:00:00Z"),
        ("2023/12/31 10:00", "2024/01/01 09:00"),
        ("31.01.2024 23:00", "01.02.2024 01:00"),
        ("09:59:59", "10:00:00.25"),
        ("9 days 23:00:00", "10 days 00:00:00"),
    ],
)
def test_timestamps_order_a_run(early, late, read):
    text = f"run,time,x,failed\na,{late},2,1\na,{early},1,0"
    for logs in (read(text), read(text, step="time")):
        assert (logs.starts.tolist(), logs.failed.tolist()) == ([[1]], [True])


def test_only_a_start_needs_every_value(read):
    text = "run,step,x,margin,failed\n1,0,5,inf,0\n1,1,,3,0\n1,2,NaN,,1\n2,0,6,inf,0"
    logs = read(text)
    assert (logs.starts.tolist(), logs.margins.tolist()) == ([[5], [6]], [3, np.inf])
    assert logs.failed.tolist() == [True, False]
    with pytest.raises(harness.InputError, match="line 6: x is missing"):
        read(text + "\n3,0,,1,1\n3,1,4,1,0")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ('x,failed,note\n1,0,"wet\n2,1,dry', 2),
        ('x,failed,note\n1,0,a\n2,0,"\n3,1,"\n4,0,b', 3),
        ('note,x,failed\n"wet,1,1\ndry",2,0', 2),
        ('x,failed\n1,0\n# see,"notes\n2,1', 3),
        ('x,failed,note\n1,0,"wet\n' + "2,1,dry\n" * 20_000, 2),
    ],
    ids=["never closed", "ditto marks", "first column", "in a comment", "long"],
)
def test_a_stray_quote_swallows_no_rows(text, line, read):
    with pytest.raises(harness.InputError, match=f"line {line} opens a quotation mark"):
        read(text, states=["x"])


def test_a_column_that_is_mostly_nan_is_no_part_of_the_state(read):
    assert read("x,crash_time,failed\n1,nan,0\n2,nan,0\n3,4.5,1").names == ["x"]


def test_a_cell_may_have_several_lines(read):
    logs = read('note,x,failed,more\n"wet,\ncold",1,1,"a\nb, c, d"\n5" tyre,2,0,')
    assert (logs.starts.tolist(), logs.failed.tolist()) == ([[1], [2]], [True, False])


def test_two_columns_that_could_be_failure_must_agree(read):
    text = "x,failed,collision\n1,0,0\n2,1,1\n3,0,1"
    with pytest.raises(harness.InputError, match="'failed' and 'collision' disagree"):
        read(text)
    assert read(text, failed="collision", states=["x"]).failed.sum() == 2


def test_runs_must_last_the_horizon(read):
    text = table(STATES, run=RUN, step=STEP)
    assert "cut-short" not in {note.topic for note in read(text, horizon=STEPS).notes}
    with pytest.raises(harness.InputError, match="the longest 12"):
        read(text, horizon=100)


def test_files_joined_end_to_end_read_as_one(read):
    failed = NOISE[:, 0] > 0.9
    parts = (table(NOISE, part, failed) for part in (slice(100), slice(100, None)))
    logs = read("\n".join(parts))
    assert np.array_equal(logs.starts, NOISE) and np.array_equal(logs.failed, failed)


def test_the_index_of_pandas_is_no_part_of_the_state(read):
    text = table(NOISE, failed=NOISE[:, 0] > 0.9, **{"Unnamed: 0": np.arange(len(NOISE))})
    assert read(text).names == ["x", "y"]


@pytest.mark.parametrize("name", ["return", "seed", "epLength", "total_cost", "min_gap"])
def test_a_guessed_state_column_that_is_named_like_an_outcome_is_warned_of(read, name):
    def warnings(header, **given):
        logs = read(f"{header},failed\n1,5,0\n2,3,1\n4,4,0\n", **given)
        return " ".join(note.warning for note in logs.notes).strip()

    assert repr(name) in warnings(f"width,{name}") and "states=" in warnings(f"width,{name}")
    assert not warnings(f"width,{name}", states=["width", name])
    assert not warnings("width,speed")
