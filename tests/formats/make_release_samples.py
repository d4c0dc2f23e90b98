"""Writes a folder of every job, stopped part of the way, and the keys of its JSON summary.

Run it with a release's code:

python -m tests.formats.make_release_samples tests/formats/VERSION/COMMIT
"""

import json
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import harness
from harness.execution.resuming import Recording
from tests.formats.make_job_samples import SETTINGS, robots, session, tell, validate

QUICK = {"challenge": False, "noise_floor": False, "condition_states": 0}


def quantify(method, **options):
    def job(folder, **changes):
        given = SETTINGS | options | changes
        return harness.quantify(robots(), "predictive", method, out=folder, **given)

    return job


def estimate(method):
    return lambda folder: harness.estimate(robots(), "cbf", runs=600, method=method, out=folder)


def falsify(folder):
    return harness.falsify(robots(), "cbf", max_runs=200, out=folder)


def consensus(folder):
    testers = {"cbf": "cbf", "predictive": "predictive"}
    return harness.consensus(robots(), testers, max_runs=400, out=folder, **QUICK, **SETTINGS)


def compare(folder):
    late = robots().replace(env_kwargs={"gamma": 100})
    return harness.compare(robots(), late, "predictive", max_runs=600, search_runs=0, out=folder)


# Each job, and the request at which it is stopped.
JOBS = {
    "learned": (quantify("learned", max_runs=400), 3),
    "rules": (quantify("rules", max_runs=400), 3),
    "cover": (quantify("cover", delta=[5, 5, 1, 1, 1, 1], max_runs=2000), 2),
    "validate": (validate, 3),
    "importance": (estimate("importance"), 3),
    "falsify": (falsify, 2),
    "consensus": (consensus, 4),
    "compare": (compare, 5),
}
FINISHED = {"learned": JOBS["learned"][0], "estimate": estimate("monte-carlo"), "compare": compare}


def stop(job, folder, at_request):
    real, requests = Recording.open, []

    def open_or_stop(self, request):
        requests.append(request)
        if len(requests) == at_request:
            raise KeyboardInterrupt
        return real(self, request)

    with mock.patch.object(Recording, "open", open_or_stop), suppress(KeyboardInterrupt):
        job(folder)
    assert not (folder / "result.json").exists(), f"{folder} finished before it was stopped"


def main(folder):
    summaries = {}
    for name, (job, at_request) in JOBS.items():
        stop(job, folder / "unfinished" / name, at_request)
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(folder / "unfinished" / name, Path(scratch, name))
            summaries[name] = job(copy).summary()
    for name, job in FINISHED.items():
        job(folder / "finished" / name)
    with session(folder / "unfinished" / "session") as each:
        tell(each, 60)
    keys = {name: sorted(summary) for name, summary in summaries.items()}
    (folder / "summary-keys.json").write_text(json.dumps(keys) + "\n")
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
