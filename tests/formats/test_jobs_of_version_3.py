"""Every kind of job folder that 6be382c wrote opens, and an unfinished one goes on."""

import json
import shutil

import pytest

import harness
from tests.formats.make_job_samples import session, tell
from tests.formats.make_release_samples import FINISHED, JOBS
from tests.systems import ROOT

SAMPLES = ROOT / "tests/formats/3/6be382c"


@pytest.fixture
def sample(tmp_path):
    return lambda name: shutil.copytree(SAMPLES / name, tmp_path / name)


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.usefixtures("rough_learning")
def test_an_unfinished_job_goes_on_and_its_summary_keeps_its_keys(sample, name):
    job, _ = JOBS[name]
    summary = job(folder := sample(f"unfinished/{name}")).summary()
    assert summary.keys() >= set(json.loads((SAMPLES / "summary-keys.json").read_text())[name])
    assert harness.load(folder).runs == summary["runs"]


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_job_gives_its_stored_result(sample, name):
    folder = sample(f"finished/{name}")
    stored = (folder / "result.json").read_bytes()
    assert FINISHED[name](folder).runs == harness.load(SAMPLES / "finished" / name).runs
    assert (folder / "result.json").read_bytes() == stored


def test_a_finished_job_goes_on_with_a_larger_budget(sample):
    before = harness.load(folder := sample("finished/learned")).runs
    result = JOBS["learned"][0](folder, max_runs=1000)
    assert result.certified and before < result.runs <= 1000


def test_a_session_keeps_what_was_told(sample):
    with session(sample("unfinished/session")) as each:
        told = tell(each, 1000)
    assert each.result.runs == 60 + len(told) <= 400
    assert each.result.safe_set.contains([[0.2], [0.7]]).tolist() == [True, False]
