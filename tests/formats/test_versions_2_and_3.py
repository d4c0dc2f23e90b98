"""What version 2 stored opens whole, and its unfinished jobs go on."""

import shutil

import numpy as np
import pytest

import harness
from tests.formats.make_samples import DOMAIN, SMALL, robots_job, system, two_levers
from tests.systems import ROOT, line

SAMPLES = ROOT / "tests" / "formats" / "2"


@pytest.mark.parametrize("name", ["learned", "consensus", "worst-case", "from-runs"])
def test_a_set_answers_as_it_did(name):
    result = harness.load(SAMPLES / name)
    assert np.array_equal(result.safe_set.contains(line()), np.load(SAMPLES / "contains.npz")[name])
    assert result.certified
    assert result.summary()["statement"] == result.statement()


def test_the_new_fields_are_kept():
    assert "beta(2, 5)" in harness.load(SAMPLES / "learned").statement()
    assert list(harness.load(SAMPLES / "learned").causes) == ["requirement 'ledge'"]
    assert harness.load(SAMPLES / "consensus").is_broken
    assert harness.load(SAMPLES / "worst-case").attack.pool[0] == "a planner"
    assert harness.replay(harness.load(SAMPLES / "falsification"), 0, system()).failed


def test_a_policy_of_several_choices_acts():
    estimate = harness.estimate(two_levers(), SAMPLES / "policy.npz", runs=2000)
    assert estimate.low < 0.2 / 0.9 < estimate.high


def test_an_unfinished_job_goes_on(tmp_path):
    folder = shutil.copytree(SAMPLES / "unfinished", tmp_path / "job")
    assert robots_job(folder).certified


def test_a_session_asks_for_nothing_that_was_told(tmp_path):
    folder = shutil.copytree(SAMPLES / "session", tmp_path / "session")
    with harness.Session(DOMAIN, horizon=1, out=folder, **SMALL) as session:
        asked = []
        while not session.done:
            for trial in session.ask():
                asked.append(trial.id)
                session.tell(trial, bool(trial.start[0] > 0.6))
    assert min(asked) >= 45
    assert session.result.runs == 45 + len(asked)
