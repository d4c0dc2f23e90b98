import json
import os
import sqlite3
from contextlib import suppress
from typing import NamedTuple

# Before NumPy loads: the tests already run on every core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")

import pytest
from hypothesis import settings

import harness
from harness.cli import main
from tests import warm_workers

pytest_plugins = ["tests.costs"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `safegym` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def rough_learning(monkeypatch):
    """For tests of what surrounds a set, to which its tightness does not matter."""
    monkeypatch.setattr("harness.methods.learning.trainer._STEPS", (30, 100))


@pytest.fixture
def blank_reports(monkeypatch):
    """For tests that write a report in passing and never read it. Each takes seconds to draw."""
    monkeypatch.setattr("harness.reports.page.render", lambda stored, folder: "")


@pytest.fixture(scope="session", autouse=True)
def checkpoints_do_not_wait_for_the_disk():
    """Waiting guards against a loss of power, which no test makes. A session waits at each tell."""
    connect = sqlite3.connect

    def without_waiting(*arguments, **keywords):
        database = connect(*arguments, **keywords)
        with suppress(sqlite3.Error):  # a damaged file is for the harness to find
            database.execute("PRAGMA synchronous = OFF")
        return database

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sqlite3, "connect", without_waiting)
        yield


@pytest.fixture(scope="session", autouse=True)
def workers_start_warm():
    with pytest.MonkeyPatch.context() as patch:
        if os.name == "posix":
            patch.setattr("loky.ProcessPoolExecutor", warm_workers.pool)
        yield


@pytest.fixture
def cluster():
    """The address of a local Dask cluster with two worker processes."""
    import dask
    from distributed import LocalCluster

    method = warm_workers.context().get_start_method() if os.name == "posix" else "spawn"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": method}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
    ):
        yield cluster.scheduler_address


@pytest.fixture(scope="session")
def robots():
    return harness.GymSystem("safegym:TwoRobotCBF-v0")
