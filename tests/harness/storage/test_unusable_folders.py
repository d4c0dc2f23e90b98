"""A folder that cannot be written, or whose job file is not one, is bad input."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import harness
from tests.systems import ROOT, drift

# Permissions bind root only once it has given up this capability.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
WRITING = """
import harness, sys
from pathlib import Path
from tests.systems import drift

folder = Path(sys.argv[1])
found = harness.load(folder / "finished")
learned = harness.load("tests/formats/1/learned")
for write in [
    lambda: harness.estimate(drift(), runs=20, out=folder / "empty"),
    lambda: harness.estimate(drift(), runs=20, out=folder / "empty" / "below"),
    lambda: harness.estimate(drift(), runs=20, out=folder / "finished"),
    lambda: harness.estimate(drift(), runs=20, out=folder / "with-a-lock"),
    lambda: found.save(folder / "empty"),
    lambda: learned.export(folder / "empty" / "set.onnx"),
]:
    try:
        write()
    except harness.InputError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX permissions")
def test_a_read_only_folder_is_refused_by_name_and_can_still_be_loaded(tmp_path):
    if (is_root := os.geteuid() == 0) and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere")
    harness.estimate(drift(), runs=20, out=tmp_path / "finished")
    (tmp_path / "finished").chmod(0o555)
    (tmp_path / "empty").mkdir(0o555)
    (tmp_path / "with-a-lock").mkdir()
    (tmp_path / "with-a-lock" / ".lock").touch(0o444)
    command = [*AS_A_USER * is_root, sys.executable, "-c", WRITING, str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, text=True, capture_output=True)
    refusals = done.stdout.splitlines()
    assert len(refusals) == 6, done.stderr
    assert all(str(tmp_path) in each and "ermission" in each for each in refusals)
    assert ["harness.load" in each for each in refusals] == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize("content", [{}, {"settings": []}, {"settings": {"max_runs": "many"}}])
def test_a_job_file_without_settings_is_called_damaged(content, is_finished, tmp_path):
    before = harness.estimate(drift(), runs=20, out=tmp_path)
    (tmp_path / "job.json").write_text(json.dumps({"format_version": 3, **content}))
    if not is_finished:
        (tmp_path / "result.json").unlink()
    with pytest.raises(harness.InputError, match=r"job\.json is damaged"):
        harness.estimate(drift(), runs=20, out=tmp_path)
    assert harness.estimate(drift(), runs=20, out=tmp_path, overwrite=True).rate == before.rate
