"""The user's files and tests may have any name, even one that the harness or Python uses."""

import importlib.util
import sys

import numpy as np
import pytest

import harness
from harness.utils import plugins
from tests.systems import drift

RAMPS = """
class Ramps:
    speed = 0.0

    def __call__(self, observation):
        Ramps.speed += 0.05
        return [Ramps.speed]
"""


@pytest.fixture
def users_module(tmp_path, monkeypatch):
    """Imports the user's file under this name, as a script beside it would."""

    def imported(name):
        (file := tmp_path / f"{name}.py").write_text(RAMPS)
        spec = importlib.util.spec_from_file_location(name, file)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        plugins.plugin.cache_clear()
        return module

    return imported


@pytest.mark.parametrize("name", ["agents", "safegym", "sched"])
def test_a_controller_starts_each_run_afresh_whatever_its_file_is_called(name, users_module):
    usual, found = (
        harness.estimate(drift(subject=users_module(each).Ramps()), runs=200)
        for each in ("controllers", name)
    )
    assert found.rate == usual.rate < 0.9  # one that never forgot its speed would always fail


def test_only_what_needs_the_hidden_package_is_refused(users_module, cli, tmp_path):
    users_module("agents")
    with pytest.raises(harness.InputError, match=r"agents\.py under that name first"):
        harness.estimate(drift(), "random", runs=20)
    rows = (f"{speed},0\n" for speed in np.random.default_rng(0).random(200))
    (tmp_path / "log.csv").write_text("speed,failed\n" + "".join(rows))
    assert cli("from-runs", "log.csv", "--epsilon", "0.1").status == 0
    refused = cli("train", "--steps", "5")
    assert refused.status == 2 and "agents.py" in refused.err


def test_pytest_does_not_take_the_tester_protocol_for_a_test():
    class Mine:
        def reset(self, observations, rng): ...
        def act(self, observations, runs): ...

    assert harness.Tester.__test__ is False and isinstance(Mine(), harness.Tester)
