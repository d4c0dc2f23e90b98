"""Method `learned` where outcomes are noisy: on walking robots, and on a risk that is known.

    python -m benchmarks.robots [hopper ant slow-rise soundness validate] --policies FOLDER

benchmarks/walkers.py says what the folder holds. Without it the robots are left out.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

import harness
from benchmarks import walkers
from benchmarks.batched import Model
from benchmarks.measuring import show
from harness.execution.run_counter import RunCounter
from harness.jobs.certification.tally import Tally, counts_of
from harness.stats.nested_sets import last_to_pass

EPSILON, BETA, JUDGED, ROBOT_RUNS = 0.01, 0.1, 20_000, 6000
BANDS = 0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.01  # of the stated risk
TREES = [
    {"max_iter": 200, "max_leaf_nodes": 8, "learning_rate": 0.04},
    {"max_iter": 300, "max_leaf_nodes": 4, "learning_rate": 0.05},
    {"max_iter": 150, "max_leaf_nodes": 2, "learning_rate": 0.15},
    {"max_iter": 150, "max_leaf_nodes": 16, "learning_rate": 0.04, "max_features": 0.5},
]


class Truth(NamedTuple):
    """Uniform starts, with the outcome of a run from each or its known chance."""

    starts: np.ndarray
    risks: np.ndarray
    weights: np.ndarray  # what each counts for in the share that is kept

    def kept(self, held: np.ndarray) -> float:
        return float(self.weights[held].sum() / self.weights.sum())

    def rate(self, held: np.ndarray) -> float:
        return float(self.risks[held].mean()) if held.any() else 0.0


def truth_of(name: str, walker: walkers.Walker, cache: Path) -> Truth:
    """Simulating it takes minutes, so it is kept."""
    if not (file := cache / f"{name}.npz").exists():
        rng = np.random.default_rng(1)
        starts = walker.system().domain.sample(rng, JUDGED)
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(file, starts=starts, failed=walker.fails(starts, rng))
    with np.load(file) as arrays:
        return Truth(arrays["starts"], 1.0 * arrays["failed"], 1.0 * ~arrays["failed"])


def of_known_risk(risk: Any, dimensions: int) -> tuple[harness.GymSystem, Truth]:
    """One step from the unit cube, which fails by going to the origin."""

    def move(states: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return states * (rng.random(len(states)) >= risk(states))[:, None]

    model = Model(np.zeros(dimensions), np.ones(dimensions), 1, move, lambda s: 1.0 * s.any(axis=1))
    starts = model.starts(JUDGED, np.random.default_rng(1))
    return model.system(), Truth(starts, risk(starts), np.ones(JUDGED))


def slow_rise(background: float, states: np.ndarray) -> np.ndarray:
    return background + (1 - background) * expit(12 * (states.mean(axis=1) - 0.9))


@contextmanager
def seconds_not_simulating() -> Iterator[list[float]]:
    seconds, ask = [-time.process_time()], RunCounter._ask

    def timed(counter: RunCounter, request: Any) -> Any:
        seconds[0] += time.process_time()
        outcomes = yield from ask(counter, request)
        seconds[0] -= time.process_time()
        return outcomes

    with mock.patch.object(RunCounter, "_ask", timed):
        yield seconds
    seconds[0] += time.process_time()


def boosted(truth: Truth, runs: int, average: Any, seeds: int) -> float:
    """Trees on uniform runs, then our test at the whole of β. Its runs are drawn from `truth`.

    It gets the best of all these settings, and a range of sets that is chosen knowing the truth.
    Each test is drawn many times, or the best setting would only be the luckiest.
    """
    kept: dict[Any, list[float]] = {}
    for (number, trees), learning, seed in product(enumerate(TREES), (0.35, 0.55), range(seeds)):
        rng = np.random.default_rng([seed, 7])
        taught, rest = np.split(rng.permutation(JUDGED), [int(learning * runs)])
        failed = rng.random(len(taught)) < truth.risks[taught]
        model = HistGradientBoostingClassifier(**trees, random_state=seed)
        scores = model.fit(truth.starts[taught], failed).decision_function(truth.starts[rest])
        risks, weights = (each[rest[np.argsort(scores)]] for each in (truth.risks, truth.weights))
        rates = risks.cumsum() / np.arange(1, len(rest) + 1)
        for boldness, part, _ in product((0.6, 0.9, 1.3), (0.4, 0.7, 1), range(20)):
            largest = np.flatnonzero(rates <= boldness * EPSILON).max(initial=len(rest) // 50)
            sizes, ranks = (
                np.linspace(part * largest, largest, 32),
                rng.integers(largest + 1, size=runs - len(taught)),
            )
            tally, failed = Tally.empty(len(sizes)), rng.random(len(ranks)) < risks[ranks]
            tally.add(ranks <= sizes[:, None], failed, failed & False)
            last = last_to_pass(*counts_of({"": tally}), EPSILON, BETA)
            share = 0 if last is None else weights[: int(sizes[last])].sum() / weights.sum()
            kept.setdefault((number, learning, boldness, part), []).append(share)
    return float(max(map(average, kept.values())))


def row(name: str, job: Any, truth: Truth, runs: int, seeds: int, average: Any) -> list[str]:
    results, figures = [], []
    for seed in range(seeds):
        with seconds_not_simulating() as seconds:
            results.append(result := job(epsilon=EPSILON, max_runs=runs, seed=seed))
        held = result.safe_set.contains(truth.starts)
        figures.append([truth.kept(held), truth.rate(held) / EPSILON, seconds[0]])
        leading = list(getattr(result, "influence", []))[:3]
        print(name, seed, np.round(figures[-1], 2), *leading, file=sys.stderr, flush=True)
    kept, rates, times = np.transpose(figures)
    show_calibration(name, [each.fallback or each for each in results], truth)
    return [
        f"{name}, {runs:,} runs",
        f"{average(kept[:5] if average is np.median else kept):.2f} ({average(kept):.2f})",
        f"{boosted(truth, runs, average, 5):.2f}",
        f"{sum(each.certified for each in results)} of {seeds}",
        str(sum(not (each.certified or each.fallback) for each in results)),
        f"{np.median(rates):.2f} ε, {rates.max():.2f} ε",
        f"{times.max():.0f} s",
    ]


def show_calibration(name: str, results: list[harness.Result], truth: Truth) -> None:
    """Stated risks against the truth, and each trade-off row against the rate in so large a set."""
    stated = np.array([each.risk(truth.starts) for each in results])
    risks, bands = np.broadcast_to(truth.risks, stated.shape), np.digitize(stated, BANDS)
    rows = [
        [f"risk from {BANDS[band - 1]}", f"{stated[at].mean():.4f}", f"{risks[at].mean():.4f}"]
        for band in np.unique(bands)
        for at in [bands == band]
    ]
    pairs = np.array(
        [
            [
                each.rate,
                each.high,
                truth.risks[np.argsort(order)[: int(each.share * JUDGED)]].mean(),
            ]
            for result, order in zip(results, stated, strict=True)
            for each in result.trade_off
        ]
    )
    rows.append(["trade-off rows", *(f"{mean:.4f}" for mean in pairs[:, [0, 2]].mean(axis=0))])
    rows.append(["truth above the limit", "", f"{(pairs[:, 2] > pairs[:, 1]).mean():.0%} of them"])
    show(f"Calibration on {name}", ["", "stated", "true"], rows)


def soundness(seeds: int = 200) -> None:
    """Every claim of a seed is judged: a certificate or a fallback, and then a larger budget's."""
    system, truth = of_known_risk(lambda states: 0.006 + 0.3 * states[:, 0] ** 6, 1)
    counts = np.zeros(4, dtype=int)
    for seed in range(seeds):
        with TemporaryDirectory() as folder:
            job = partial(harness.quantify, system, epsilon=EPSILON, seed=seed, out=folder)
            results = [job(max_runs=runs, check=False) for runs in (1500, 5000)]
        claims = [each.fallback or each for each in results if each.certified or each.fallback]
        is_false = any(
            truth.rate(each.safe_set.contains(truth.starts)) > each.certificate.epsilon
            for each in claims
        )
        counts += [results[0].certified, results[1].certified, len(claims) < 2, is_false]
    header = ["certified in 1,500 runs", "in 5,000", "with nothing in either", "with a false claim"]
    show(f"Of {seeds} seeds at β = {BETA}", header, [list(map(str, counts))])


def validate(seeds: int = 200) -> None:
    rows, claim = [], harness.Boxes([0], [1])
    for times in 0.5, 0.7, 1, 2:
        system, _ = of_known_risk(lambda _, rate=times * EPSILON: rate, 1)
        job = partial(harness.validate, system, None, claim, epsilon=EPSILON, max_runs=8000)
        results = [job(seed=seed) for seed in range(seeds)]
        counts = np.sum([(each.certified, each.refuted) for each in results], axis=0)
        rows.append(
            [f"{times} ε", *map(str, counts), f"{np.median([e.runs for e in results]):.0f}"]
        )
    show(f"validate, of {seeds} seeds", ["true rate", "certified", "refuted", "median runs"], rows)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--policies", type=Path)
    parser.add_argument("--truth", type=Path, default=Path("results/truth"))
    parser.add_argument("--seeds", type=int, default=10, help="on the robots")
    asked, rows = parser.parse_args(), []
    parts = asked.parts or ["slow-rise", "soundness", "validate", "hopper", "ant"]
    for name in [each for each in parts if each in ("hopper", "ant") and asked.policies]:
        walker = getattr(walkers, name)(asked.policies)
        job, truth = (
            partial(harness.quantify, walker.system(), walker.push),
            truth_of(name, walker, asked.truth),
        )
        rows.append(row(name, job, truth, ROBOT_RUNS, asked.seeds, np.median))
    for background, runs in [(0, 2000), (0, 5000), (0.003, 5000)] * ("slow-rise" in parts):
        system, truth = of_known_risk(partial(slow_rise, background), 4)
        job = partial(harness.quantify, system)
        rows.append(row(f"slow rise above {background}", job, truth, runs, 20, np.mean))
    header = ["kept (all seeds)", "boosted", "certified", "nothing", "true rate, worst", "learning"]
    if rows:
        show("Share of the starts kept", ["", *header], rows)
    for part in soundness, validate:
        if part.__name__ in parts:
            part()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
