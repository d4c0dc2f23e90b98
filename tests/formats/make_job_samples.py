"""Writes folders of jobs, finished and not. Run it with a release's code, before a format changes.

python -m tests.formats.make_job_samples tests/formats/VERSION/jobs
"""

import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

import harness
from harness.execution.resuming import Recording

SETTINGS = {"epsilon": 0.05, "counterexample_mb": 0.001}
DOMAIN = harness.Domain.from_bounds([0], [1])


def robots():
    return harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)


def quantify(folder, max_runs=700):
    return harness.quantify(robots(), "predictive", out=folder, max_runs=max_runs, **SETTINGS)


def validate(folder):
    far = harness.Boxes([4, -10, -1, -1, -1, -1], [10, 10, 1, 1, 1, 1])
    return harness.validate(robots(), "predictive", far, epsilon=0.01, out=folder)


def session(folder, max_runs=400):
    return harness.Session(DOMAIN, horizon=1, out=folder, max_runs=max_runs, **SETTINGS)


def tell(session, runs):
    """The ids of up to `runs` trials, which fail beyond 0.6."""
    told = []
    while len(told) < runs and not session.done:
        (trial,) = session.ask(1)
        session.tell(trial, bool(trial.start[0] > 0.6))
        told.append(trial.id)
    return told


def stopped_while_certifying(job, folder):
    real, certifying = Recording.open, []

    def open_or_stop(self, request):
        certifying.append("certifying" in request.label)
        if sum(certifying) == 3:
            raise KeyboardInterrupt
        return real(self, request)

    with mock.patch.object(Recording, "open", open_or_stop), suppress(KeyboardInterrupt):
        job(folder)


def main(folder):
    stopped_while_certifying(quantify, folder / "certifying")
    stopped_while_certifying(validate, folder / "validating")
    for name, runs in {"session": 290, "session-finished": 400}.items():
        with session(folder / name) as each:
            tell(each, runs)
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
