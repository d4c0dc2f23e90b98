"""The examples of a monitor and of a consensus on a robot show what their pages say."""

import runpy
import sys

import pytest

from tests.systems import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def script(tmp_path, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    return run


def test_a_trained_attack_breaks_what_weak_testers_agree_on(script):
    found = script("robot_consensus.py", "--quick")
    assert found["agreed"].verdict == "consensus"
    assert found["broken"].low > 2 * found["job"]["epsilon"]


def test_a_hand_over_saves_missions_that_would_all_fail(script):
    found = script("monitor.py")
    assert found["without"].rate == 1
    assert found["afresh"].certified
    early, late = [0, 0, 0, 0], [1.5, 1.2, 0, 0]
    assert found["monitor"].safe_set.contains([early, late]).tolist() == [True, False]
