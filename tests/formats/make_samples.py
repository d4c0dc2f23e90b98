"""Writes samples of the current formats. Run it once for a new version, and never for an old one.

python -m tests.formats.make_samples tests/formats/VERSION
"""

import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from gymnasium import spaces
from scipy import stats

import agents
import harness
from tests.systems import drift, ledge, line, push, retreat

SMALL = {"epsilon": 0.05, "counterexample_mb": 0.002}
DOMAIN = harness.Domain.from_bounds([0], [1])


def system():
    return drift(starts=[stats.beta(2, 5)], failed=None, requirement={"ledge": "always(s0 < 0.9)"})


def stressed():
    return drift(subject=push, stress={"action_noise": 0.1})


def two_levers():
    return ledge(spaces.MultiDiscrete([2, 3], start=[0, -1]), lambda actions: actions.sum(axis=1))


def robots_job(folder):
    robots = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
    return harness.quantify(robots, "predictive", out=folder, **SMALL)


def stopped_at_the_fifth_request(folder):
    from harness.execution.resuming import Recording

    real, requests = Recording.open, []

    def open_or_stop(self, request):
        requests.append(request)
        if len(requests) == 5:
            raise KeyboardInterrupt
        return real(self, request)

    Recording.open = open_or_stop
    with suppress(KeyboardInterrupt):
        robots_job(folder)
    Recording.open = real


def main(folder):
    starts = np.random.default_rng(0).random((600, 1))
    results = {
        "learned": harness.quantify(system(), push, edge_share=0.1, **SMALL),
        "consensus": harness.consensus(ledge(horizon=3), {"a": None, "b": retreat}, **SMALL),
        "worst-case": agents.worst_case(ledge(horizon=3), steps=0, tries=8, **SMALL),
        "rules": harness.quantify(system(), push, "rules", **SMALL),
        "stressed": harness.quantify(stressed(), **SMALL),
        "from-runs": harness.from_runs(starts, starts[:, 0] > 0.6, epsilon=0.05),
    }
    for name, result in results.items():
        result.save(folder / name)
    np.savez_compressed(
        folder / "contains.npz", **{n: r.safe_set.contains(line()) for n, r in results.items()}
    )
    harness.from_runs(starts, starts[:, 0] > 0.6, epsilon=0.001).save(folder / "fallback")
    harness.falsify(system(), push).save(folder / "falsification")
    longer = ledge(moves=lambda actions: 2 * actions[:, 0])
    harness.compare(ledge(), longer, push, max_runs=600).save(folder / "change")
    with tempfile.TemporaryDirectory() as scratch:
        agents.train(scratch, system=two_levers(), steps=3000, width=8, evaluation_runs=10)
        shutil.copy(Path(scratch, "policy.npz"), folder)
    stopped_at_the_fifth_request(folder / "unfinished")
    with harness.Session(DOMAIN, horizon=1, out=folder / "session", **SMALL) as session:
        for _ in range(45):
            (trial,) = session.ask(1)
            session.tell(trial, bool(trial.start[0] > 0.6))
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
