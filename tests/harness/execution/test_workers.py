"""However the runs are carried out, and whatever goes wrong, the result is the same."""

import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import numpy as np
import pytest

import harness
from harness import InputError, RunError
from tests.systems import COARSE, SAFEGYM, Jitter, drift, push, stored_form

OPTIONS = {"delta": [0.05], "epsilon": 0.05, "event": "failure"}


def quantified(trouble=None, **options):
    return stored_form(harness.quantify(drift(0.02, trouble), Jitter(), **OPTIONS, **options))


def once(marker, misbehave):
    def trouble(env):
        if env.x[0] > 0.6 and not marker.exists():
            marker.touch()
            misbehave(env)

    return trouble


def die(env):
    os.kill(os.getpid(), signal.SIGKILL)


def hang(env):
    time.sleep(60)


def explode(env):
    raise ConnectionError("the simulator went away")


def turn_to_nan(env):
    env.x = env.x * np.nan


@pytest.mark.slow
def test_one_worker_two_workers_and_dask_agree_even_when_a_worker_is_lost(
    cluster, robots, tmp_path
):
    robots = robots.replace(horizon=8)

    def compared(**options):
        testers = {"cbf": "cbf", "rl": "rl"}
        return stored_form(
            harness.consensus(robots, testers, delta=COARSE, epsilon=0.05, **options)
        )

    plain, batched = quantified(), compared()
    for name, where in {"local": {"workers": 2}, "dask": {"scheduler": cluster}}.items():
        assert compared(**where) == batched
        assert quantified(once(tmp_path / name, die), **where) == plain
        assert (tmp_path / name).exists()


@pytest.mark.parametrize("on_fault", ["stop", "fail"])
@pytest.mark.parametrize(
    "misbehave", [explode, turn_to_nan, pytest.param(hang, marks=pytest.mark.slow)]
)
def test_a_fault_that_goes_away_is_counted_as_a_failure(misbehave, on_fault, tmp_path):
    options = {"runs": 20, "check": False, "on_fault": on_fault}
    options |= {"time_limit": 1} if misbehave is hang else {}
    estimate = harness.estimate(drift(trouble=once(tmp_path / "marker", misbehave)), **options)
    assert estimate.failures == 1
    assert "1 runs broke" in estimate.notes[0]


def test_a_fault_that_goes_away_in_a_batch_stops_the_job(tmp_path):
    system = drift(trouble=once(tmp_path / "marker", explode), copies=8)
    with pytest.raises(RunError, match=r"random event .* on_fault='fail'"):
        harness.estimate(system, runs=20, check=False)


@pytest.mark.slow
def test_a_crash_of_the_worker_is_not_taken_for_an_outside_kill(tmp_path):
    system = drift(trouble=once(tmp_path / "marker", lambda env: os._exit(9)))
    assert harness.estimate(system, runs=20, check=False, time_limit=30).failures == 1


@pytest.mark.slow
def test_compiling_is_not_held_against_the_time_limit():
    import numba

    steps = "".join(f"    x = np.sin(x) * np.cumsum(x + {n})\n" for n in range(4))
    names = {"np": np}
    exec(f"def control(x):\n{steps}    return 0 * np.sort(x)", names)
    system = drift(subject=numba.njit(names["control"]))
    assert harness.estimate(system, runs=3, time_limit=0.4, retries=0, check=False).failures == 0


@pytest.mark.parametrize(
    ("misbehave", "options", "complaint"),
    [
        (explode, {}, "ConnectionError: the simulator went away"),
        (turn_to_nan, {}, "NaN"),
        pytest.param(die, {"workers": 2}, "killed its worker", marks=pytest.mark.slow),
        pytest.param(hang, {"time_limit": 0.5}, "time limit of 0.5 s", marks=pytest.mark.slow),
    ],
)
def test_a_lasting_fault_stops_the_job_or_counts_as_a_failure(misbehave, options, complaint):
    starts = []
    harness.estimate(
        drift(trouble=lambda env: starts.append(env.x[0]), horizon=1), runs=6, check=False
    )
    system = drift(trouble=lambda env: env.x[0] == starts[3] and misbehave(env), horizon=1)
    with pytest.raises(RunError, match=complaint):
        harness.estimate(system, runs=6, retries=0, **options)
    estimate = harness.estimate(system, runs=6, retries=0, on_fault="fail", **options)
    assert (estimate.failures, estimate.runs) == (1, 6)
    assert "1 runs broke" in estimate.notes[0]


def test_a_run_is_tried_the_stated_number_of_times():
    tries = []
    system = drift(trouble=lambda env: explode(tries.append((env.x[0], env.np_random_seed))))
    with pytest.raises(RunError, match="tried 5 times"):
        harness.estimate(system, runs=3, retries=4)
    assert len(tries) == 5
    assert len(set(tries)) == 1


def test_where_runs_break_is_never_called_safe():
    system = drift(trouble=lambda env: env.x[0] < 0.2 and turn_to_nan(env))
    result = harness.quantify(system, on_fault="fail", **OPTIONS | {"epsilon": 0.01})
    assert result.safe_set.contains([[0.05], [0.15], [0.25]]).tolist() == [False, False, True]


SLOW_STUDY = """
[system]
env = "slow.py:make"
low = [0]
high = [1]
horizon = 3
outside = "clip"
set_state = "tests.systems:set_x"
get_state = "slow.py:get_x"
failed_boxes = [{ low = [0.9], high = [inf] }]
[testers]
calm = "tests.systems:retreat"
wild = "tests.systems:Jitter"
[quantify]
epsilon = 0.05
delta = [0.05]
event = "failure"
[consensus]
condition_states = 2
"""
SLOW_CODE = """
import os, time
from tests.systems import Drift
def make():
    return Drift(0.02, lambda env: time.sleep(float(os.environ.get("PAUSE", 0))))
def get_x(env):
    return env.unwrapped.x
"""


def checkpointed_parts(folder):
    if (folder / "checkpoint.sqlite").exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(folder / "checkpoint.sqlite")) as db:
            return db.execute("SELECT count(*) FROM parts").fetchone()[0]
    return 0


@pytest.mark.slow
@pytest.mark.usefixtures("blank_reports")
def test_a_job_killed_at_several_points_resumes_to_the_same_result(tmp_path, cli, pytestconfig):
    (tmp_path / "study.toml").write_text(SLOW_STUDY)
    (tmp_path / "slow.py").write_text(SLOW_CODE)
    out, command = tmp_path / "killed", ["study", tmp_path / "study.toml", "--quiet", "--out"]
    for parts, stop, workers in [
        (1, signal.SIGKILL, 1),
        (12, signal.SIGINT, 2),
        (30, signal.SIGKILL, 2),
    ]:
        job = subprocess.Popen(
            [*SAFEGYM, *command, out, "--workers", str(workers)],
            cwd=pytestconfig.rootpath,
            env=os.environ | {"PAUSE": "0.003"},
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        while checkpointed_parts(out) < parts:
            assert job.poll() is None, job.stderr.read()
            time.sleep(0.02)
        assert "in use by another job" in cli(*command, out).err
        job.send_signal(stop)
        complaint = job.communicate(timeout=60)[1]  # returns only when the workers have gone too
        if stop == signal.SIGINT:
            assert job.returncode == 130
            assert "Traceback" not in complaint
        assert "unfinished" in cli("report", out).err

    assert "different settings (epsilon)" in cli(*command, out, "--epsilon", 0.1).err
    assert cli(*command, out).status == cli(*command, "whole").status == 0
    assert (out / "result.json").read_text() == (tmp_path / "whole/result.json").read_text()
    assert not (out / "checkpoint.sqlite").exists()


@pytest.mark.parametrize("method", ["cover", "learned"])
@pytest.mark.usefixtures("rough_learning")
def test_resuming_repeats_no_finished_run(method, tmp_path):
    class Counter:
        def __init__(self):
            self._steps, self._limit = 0, None

        def __call__(self, env):
            self._steps += 1
            if self._steps == self._limit:
                raise KeyboardInterrupt

    counter = Counter()
    system = drift(0.02, counter)
    whole = harness.quantify(system, Jitter(), method, **OPTIONS)
    total, counter._steps = counter._steps, 0
    counter._limit = total * 3 // 4
    with pytest.raises(KeyboardInterrupt):
        harness.quantify(system, Jitter(), method, out=tmp_path, **OPTIONS)
    resumed = harness.quantify(system, Jitter(), method, out=tmp_path, **OPTIONS)
    assert stored_form(resumed) == stored_form(whole)
    assert counter._steps < 1.3 * total + 150
    counter._limit = counter._steps + 150  # enough for the check, and for stored failures
    assert harness.quantify(system, Jitter(), method, out=tmp_path, **OPTIONS).runs == whole.runs


def test_a_folder_is_not_taken_over_unasked(tmp_path):
    def run(system=None, tester=push, **options):
        return harness.estimate(system or drift(), tester, **{"runs": 5, "out": tmp_path} | options)

    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        run()
    run(overwrite=True)
    for changed, arguments in [
        ("runs", {"runs": 6}),
        ("system", {"system": drift(noise=0.1)}),
        ("system", {"system": drift(get_state=lambda env: env.unwrapped.x + 0)}),
        ("testers", {"tester": Jitter()}),
        ("on_fault", {"on_fault": "fail"}),
        ("time_limit", {"time_limit": 5}),
        ("check", {"check": False}),
    ]:
        with pytest.raises(InputError, match=rf"different settings \({changed}\)"):
            run(**arguments)
    assert run(runs=6, overwrite=True).runs == harness.load(tmp_path).runs == 6
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_changed_gain_changes_the_fingerprint():
    from harness.utils.fingerprint import fingerprint

    def tester(gain):
        return lambda observation: gain * observation

    assert fingerprint(tester(1.0)) == fingerprint(tester(1.0)) != fingerprint(tester(2.0))
    assert fingerprint(Jitter(-1, 1)) != fingerprint(Jitter(-1, 0.5))


def test_a_mended_job_may_reuse_the_folder_in_which_nothing_ran(tmp_path):
    with pytest.raises(InputError, match="shape"):
        harness.estimate(drift(), lambda _: [1, 1], runs=5, out=tmp_path)
    assert harness.estimate(drift(), push, runs=5, out=tmp_path).runs == 5


def test_an_old_jobs_files_do_not_pass_for_a_new_results(tmp_path):
    harness.estimate(drift(), push, runs=5, out=tmp_path)
    (tmp_path / "report.html").write_text("about the old result")
    harness.estimate(drift(), push, runs=6).save(tmp_path, overwrite=True)
    assert not (tmp_path / "report.html").exists()
    with pytest.raises(InputError, match="not empty"):
        harness.estimate(drift(), push, runs=5, out=tmp_path)
