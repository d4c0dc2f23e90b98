"""The job folders of 7ed03f9 open, and go on."""

import shutil

import pytest

import harness
from tests.formats.make_job_samples import quantify, session, tell, validate
from tests.systems import ROOT


@pytest.fixture
def sample(tmp_path):
    return lambda name: shutil.copytree(ROOT / "tests/formats/2/jobs" / name, tmp_path / name)


@pytest.mark.parametrize("max_runs", [700, 1500])
def test_a_job_that_was_certifying_goes_on(sample, max_runs):
    result = quantify(sample("certifying"), max_runs)
    assert result.certified and result.runs <= max_runs
    assert next(note for note in result.notes if note.topic == "inherited").facts["runs"] > 300


def test_a_validation_goes_on(sample):
    assert validate(sample("validating")).certified


def test_a_session_keeps_what_was_told(sample):
    with session(sample("session")) as each:
        told = tell(each, 1000)
    assert each.result.runs == 290 + len(told) <= 400
    assert each.result.safe_set.contains([[0.2], [0.7]]).tolist() == [True, False]


def test_a_finished_session_opens_but_kept_no_runs(sample):
    with session(folder := sample("session-finished")) as each:
        assert each.result.safe_set.contains([[0.2], [0.7]]).tolist() == [True, False]
    with pytest.raises(harness.InputError, match="did not keep its runs"):
        session(folder, max_runs=900)
    assert harness.load(folder).certified
