"""How many of the passing starts method `learned` keeps, beside what a user would write.

Each figure is the median of five seeds, judged on 300,000 separate starts. Name rows to run only
those, and add "ours" to skip the baselines: python -m benchmarks.tightness cars dubins ours
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

import harness
from benchmarks import classics, models
from benchmarks.batched import Model
from benchmarks.measuring import ROBOTS, show
from harness.execution.options import Execution
from harness.execution.request import Request
from harness.execution.runner import Runner
from harness.jobs.certification.tally import Tally, counts_of
from harness.jobs.launch import set_up_one
from harness.methods.learning.budget import Budget
from harness.safe_sets.risk_network import embed
from harness.stats.nested_sets import last_to_pass

SEEDS, JUDGED, BETA = range(5), 300_000, 0.1
BASELINES = {"SVM": partial(SVC, C=100, cache_size=1000), "boosted": HistGradientBoostingClassifier}


@dataclass(frozen=True)
class Row:
    system: Callable[[], harness.GymSystem]
    fails: Callable[[np.ndarray], np.ndarray]
    epsilon: float
    runs: int | None
    tester: str | None = None


def of_model(model: Model) -> Row:
    rng = np.random.default_rng(1)
    return Row(model.system, lambda starts: model.least_margins(starts, rng) <= 0, 1e-3, 40_000)


def robots_fail(starts: np.ndarray) -> np.ndarray:
    def job() -> Any:
        seeds = np.random.default_rng(len(starts)).integers(2**31, size=len(starts))
        return (yield Request(name, starts, seeds)).failed

    simulator, name = set_up_one(harness.GymSystem(ROBOTS), "predictive", Execution())
    with Runner(simulator, Execution()) as runner:
        return runner.drive(job())


ROWS = {
    "cars": of_model(models.cars(6)),
    "platoon": of_model(models.platoon()),
    "noisy-platoon": of_model(models.platoon(noise=1.0)),
    "dubins": of_model(models.dubins()),
    "pendulum": Row(classics.pendulum, classics.pendulum_fails, 0.01, 5000),
    "mountain-car": Row(classics.mountain_car, classics.mountain_car_fails, 0.01, None),
    "robots": Row(partial(harness.GymSystem, ROBOTS), robots_fail, 1e-4, 45_000, "predictive"),
}


def baseline(
    make: Any, row: Row, domain: harness.Domain, runs: int, judged: np.ndarray, seed: int
) -> np.ndarray:
    """Which of `judged` are in the set that our certifier passes, from the model's score.

    The runs are divided as ours are. The family's range is chosen knowing the truth of separate
    starts, free of charge, which can only flatter the baseline.
    """
    rng = np.random.default_rng([seed, 7])
    budget = Budget.dividing(runs, row.epsilon, BETA, domain.dimensions, has_edge=False)
    starts = domain.sample(rng, runs - budget.certifying)
    model = make().fit(embed(domain, starts), row.fails(starts))

    def score(states: np.ndarray) -> np.ndarray:
        return model.decision_function(embed(domain, states))

    free = domain.sample(rng, int(min(30 / row.epsilon, 100_000)))
    order = np.argsort(scores := score(free))
    rates = np.cumsum(row.fails(free)[order]) / np.arange(1, len(free) + 1)
    largest = max(np.flatnonzero(rates <= 2 * row.epsilon).max(initial=0), len(free) // 50)
    thresholds = np.unique(
        scores[order][(largest * (1 - np.linspace(0, 1, 96)[:-1] ** 3)).astype(int)]
    )
    fresh = np.empty((0, domain.dimensions))
    while len(fresh) < budget.certifying:
        drawn = domain.sample(rng, budget.certifying)
        fresh = np.concatenate([fresh, drawn[score(drawn) <= thresholds[-1]]])[: budget.certifying]
    tally, failed = Tally.empty(len(thresholds)), row.fails(fresh)
    tally.add(score(fresh) <= thresholds[:, None], failed, failed & False)
    last = last_to_pass(*counts_of({"": tally}), row.epsilon, BETA)
    return score(judged) <= (-np.inf if last is None else thresholds[last])


def measured(name: str, row: Row, with_baselines: bool) -> list[str]:
    system = row.system()
    judged = system.domain.sample(np.random.default_rng(2), JUDGED)
    failed = row.fails(judged)

    def kept(held: np.ndarray) -> float:
        if name == "robots":
            return float((~held).mean() / failed.mean())
        return float(held[~failed].mean())

    figures = []
    for seed in SEEDS:
        began = time.process_time()
        result = harness.quantify(
            system, row.tester, epsilon=row.epsilon, max_runs=row.runs, seed=seed
        )
        seconds, held = time.process_time() - began, result.safe_set.contains(judged)
        others = [
            kept(baseline(make, row, system.domain, result.runs, judged, seed))
            for make in BASELINES.values()
            if with_baselines
        ]
        rate = failed[held].sum() / max(held.sum(), 1) / row.epsilon
        figures.append([result.certified, result.runs, seconds, rate, kept(held), *others])
        print(name, seed, np.round(figures[-1], 3).tolist(), file=sys.stderr, flush=True)
    _, runs, seconds, rate, *shares = np.median(figures, axis=0)
    certified = f"{sum(each[0] for each in figures)} of {len(figures)}"
    costs = [certified, f"{runs:,.0f}", f"{seconds:.0f} s", f"{rate:.2f} ε"]
    label = "robots (starts excluded, over those that fail)" if name == "robots" else name
    return [label, *costs, *(f"{share:.3f}" for share in shares)]


if __name__ == "__main__":
    with_baselines = "ours" not in sys.argv
    with threadpool_limits(1):
        rows = [
            measured(name, ROWS[name], with_baselines)
            for name in [each for each in sys.argv[1:] if each != "ours"] or ROWS
        ]
    header = ["", "certified", "runs", "time", "true rate", "ours"]
    show("Share of the passing starts kept", header + list(BASELINES) * with_baselines, rows)
