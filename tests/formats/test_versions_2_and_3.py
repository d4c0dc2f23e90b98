"""What versions 2 and 3 stored opens whole, and their unfinished jobs go on."""

import shutil

import numpy as np
import pytest

import harness
from tests.formats.make_samples import DOMAIN, SMALL, robots_job, system, two_levers
from tests.systems import ROOT, line

FORMATS = ROOT / "tests" / "formats"


@pytest.fixture(params=["2", "3"])
def samples(request):
    return FORMATS / request.param


def test_a_set_answers_as_it_did(samples):
    answers = dict(np.load(samples / "contains.npz"))
    assert answers.keys() >= {"learned", "consensus", "worst-case", "from-runs"}
    for name, held in answers.items():
        result = harness.load(samples / name)
        assert np.array_equal(result.safe_set.contains(line()), held)
        assert result.certified
        assert result.summary()["statement"] == result.statement()


def test_what_version_3_added_is_kept():
    missed, rules, change = (
        harness.load(FORMATS / "3" / n) for n in ("fallback", "rules", "change")
    )
    assert not missed.certified
    assert missed.fallback.safe_set.contains([[0.2], [0.9]]).tolist() == [True, False]
    assert {note.kind for note in missed.notes} >= {"advice", "assumption"}
    assert rules.safe_set.rules[0].startswith("s0 <= ")
    assert rules.influence == {"s0": 1}
    assert change.verdict == "worse"


def test_the_new_fields_are_kept(samples):
    assert "beta(2, 5)" in harness.load(samples / "learned").statement()
    assert list(harness.load(samples / "learned").causes) == ["requirement 'ledge'"]
    assert harness.load(samples / "consensus").is_broken
    assert harness.load(samples / "worst-case").attack.pool[0] == "a planner"
    assert harness.replay(harness.load(samples / "falsification"), 0, system()).failed


def test_a_policy_of_several_choices_acts():
    estimate = harness.estimate(two_levers(), FORMATS / "2" / "policy.npz", runs=2000)
    assert estimate.low < 0.2 / 0.9 < estimate.high


def test_an_unfinished_job_goes_on(samples, tmp_path):
    folder = shutil.copytree(samples / "unfinished", tmp_path / "job")
    assert robots_job(folder).certified


def test_a_session_asks_for_nothing_that_was_told(samples, tmp_path):
    folder = shutil.copytree(samples / "session", tmp_path / "session")
    with harness.Session(DOMAIN, horizon=1, out=folder, **SMALL) as session:
        asked = []
        while not session.done:
            for trial in session.ask():
                asked.append(trial.id)
                session.tell(trial, bool(trial.start[0] > 0.6))
    assert min(asked) >= 45
    assert session.result.runs == 45 + len(asked)
