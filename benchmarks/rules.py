"""Method `rules` against PRIM and a tree, and the time that fitting takes.

    python -m benchmarks.rules [cars platoon hopper ant fitting] --policies FOLDER

benchmarks/walkers.py says what the folder holds. Without it the robots are left out. PRIM is in the
`peers` extra.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_limits

import harness
from benchmarks import walkers
from benchmarks.batched import Model
from benchmarks.measuring import show
from benchmarks.models import cars, platoon
from benchmarks.robots import Truth, truth_of
from harness.jobs.certification.tally import Tally, counts_of
from harness.methods.rule_fitting.family import FittedRules
from harness.stats.nested_sets import last_to_pass

BETA, SEEDS, JUDGED = 0.1, range(5), 100_000

# From runs, a number of conditions and other starts: for each of its settings, the step at which
# its nested sets take in each of those starts.
Peer = Callable[[np.ndarray, np.ndarray, int, np.ndarray], Iterator[np.ndarray]]


class Case(NamedTuple):
    epsilon: float
    runs: int
    rules: int


CASES = {
    "cars": Case(0.005, 20_000, 12),
    "platoon": Case(0.005, 20_000, 12),
    "hopper": Case(0.01, 6000, 6),
    "ant": Case(0.01, 6000, 6),
}


def prim_boxes(
    starts: np.ndarray, failed: np.ndarray, conditions: int, judged: np.ndarray
) -> Iterator[np.ndarray]:
    """Its peeling: of every variable, and of the few that it then cut most. Two ends count once."""
    from prim import Prim

    def peeled(dims: np.ndarray) -> np.ndarray:
        """(boxes, 2, dims), the largest first."""
        box = Prim(starts[:, dims], ~failed).find_box()
        return np.array([each.tolist() for each in box._box_lims])

    every = peeled(np.arange(starts.shape[1]))
    left = np.ptp(every[-1], axis=0) / np.ptp(every[0], axis=0)
    few = np.argsort(left)[:conditions]
    for dims, boxes in (slice(None), every), (few, peeled(few)):
        values = judged[:, dims]
        inside = [((low <= values) & (values <= high)).all(axis=1) for low, high in boxes]
        yield -np.logical_and.accumulate(inside).sum(axis=0)


def tree_leaves(
    starts: np.ndarray, failed: np.ndarray, conditions: int, judged: np.ndarray
) -> Iterator[np.ndarray]:
    """Its leaves, the safest first, with a failure counted several ways."""
    for weight in 1, 5, 20, 80:
        tree = DecisionTreeClassifier(
            max_leaf_nodes=conditions + 1,
            min_samples_leaf=20,
            class_weight={False: 1, True: weight},
            random_state=0,
        )
        yield tree.fit(starts, failed).predict_proba(judged)[:, 1]


def kept_by_peer(peer: Peer, truth: Truth, case: Case) -> float:
    """It learns from uniform runs, and our test has the rest. Both are drawn from `truth`.

    It gets the whole of β, and the best of its settings, of two splits and of nine ranges of sets.
    """
    kept: dict[Any, list[float]] = {}
    for learning, seed in product((0.4, 0.7), SEEDS):
        rng = np.random.default_rng([seed, 7])
        taught, rest = np.split(rng.permutation(len(truth.starts)), [int(learning * case.runs)])
        judged = Truth(*(each[rest] for each in truth))
        found = peer(truth.starts[taught], truth.risks[taught] > 0, case.rules, judged.starts)
        for setting, steps in enumerate(found):
            shares = certified_shares(steps, judged, case.runs - len(taught), case.epsilon, rng)
            for tested, share in enumerate(shares):
                kept.setdefault((learning, setting, tested), []).append(share)
    return float(max(map(np.median, kept.values())))


def certified_shares(
    steps: np.ndarray, truth: Truth, runs: int, epsilon: float, rng: np.random.Generator
) -> Iterator[float]:
    """For each range of the sets, which is chosen knowing the truth."""
    order = np.argsort(steps, kind="stable")
    risks, sizes = truth.risks[order], np.unique(steps, return_counts=True)[1].cumsum()
    rates = risks.cumsum()[sizes - 1] / sizes
    for boldness, part in product((0.6, 0.9, 1.3), (0.4, 0.7, 1)):
        largest = sizes[rates <= boldness * epsilon].max(initial=sizes[0])
        tested = sizes[(part * largest <= sizes) & (sizes <= largest)]
        ranks, tally = rng.integers(largest, size=runs), Tally.empty(len(tested))
        tally.add(ranks < tested[:, None], risks[ranks] > 0, ranks < 0)
        last = last_to_pass(*counts_of({"": tally}), epsilon, BETA)
        yield 0.0 if last is None else truth.kept(order[: tested[last]])


def timed_job(job: Callable[..., harness.Result], **settings: Any) -> tuple[harness.Result, float]:
    """Also the longest that fitting rules took, in seconds of one core."""
    seconds, fit = [0.0], FittedRules.__init__

    def timed(*arguments: Any) -> None:
        began = time.process_time()
        fit(*arguments)
        seconds.append(time.process_time() - began)

    with mock.patch.object(FittedRules, "__init__", timed):
        return job(method="rules", **settings), max(seconds)


def row(name: str, job: Callable[..., harness.Result], truth: Truth) -> list[str]:
    case, figures = CASES[name], []
    asked = {"epsilon": case.epsilon, "max_runs": case.runs, "max_rules": case.rules}
    for seed in SEEDS:
        result, seconds = timed_job(job, **asked, seed=seed)
        held = result.safe_set.contains(truth.starts)
        figures.append([truth.kept(held), truth.rate(held) / case.epsilon, seconds])
        print(name, seed, np.round(figures[-1], 3), result, sep="\n", file=sys.stderr, flush=True)
    kept, rates, seconds = np.transpose(figures)
    return [
        name,
        f"{np.median(kept):.2f} [{kept.min():.2f}, {kept.max():.2f}]",
        *(f"{kept_by_peer(peer, truth, case):.2f}" for peer in (prim_boxes, tree_leaves)),
        f"{np.median(rates):.2f} ε, {rates.max():.2f} ε",
        f"{seconds.max():.1f} s",
    ]


def simulated(model: Model) -> Truth:
    starts = model.starts(JUDGED, rng := np.random.default_rng(1))
    failed = model.least_margins(starts, rng) <= 0
    return Truth(starts, 1.0 * failed, 1.0 * ~failed)


def fitting() -> None:
    """On a system in which all 28 variables matter, so that no rule is left unused."""
    job = partial(harness.quantify, cars(14).system(), epsilon=0.005, max_runs=8000)
    rows = [[str(count), f"{timed_job(job, max_rules=count)[1]:.1f} s"] for count in (8, 14)]
    show("Fitting at 28 dimensions", ["rules", "one core"], rows)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--policies", type=Path)
    parser.add_argument("--truth", type=Path, default=Path("results/truth"))
    asked, rows = parser.parse_args(), []
    parts = asked.parts or [*CASES, "fitting"]
    for name, model in {"cars": cars(6), "platoon": platoon()}.items():
        if name in parts:
            rows.append(row(name, partial(harness.quantify, model.system()), simulated(model)))
    for name in [each for each in parts if each in ("hopper", "ant") and asked.policies]:
        walker = getattr(walkers, name)(asked.policies)
        job = partial(harness.quantify, walker.system(), walker.push)
        rows.append(row(name, job, truth_of(name, walker, asked.truth)))
    if rows:
        header = ["rules [range]", "PRIM", "tree", "true rate, worst", "fitting"]
        show("Share of the passing starts kept", ["", *header], rows)
    if "fitting" in parts:
        fitting()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
