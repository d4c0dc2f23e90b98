"""Safe pockets: a small region never fails, and the rest fails now and then.

Name parts to run only those: python -m benchmarks.pockets kept soundness
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

import harness
from benchmarks.measuring import run_parts, show
from benchmarks.robots import Truth, of_known_risk
from harness.jobs.certification.tally import Tally, counts_of
from harness.stats.nested_sets import last_to_pass

EPSILON, BETA, RUNS = 0.01, 0.1, 4000
TREES = [  # with the default of 20 runs in a leaf, trees follow the noise and certify nothing
    {"max_iter": 60, "max_depth": 4, "min_samples_leaf": 100},
    {"max_iter": 40, "max_leaf_nodes": 6, "min_samples_leaf": 200},
]


class Pocket(NamedTuple):
    dimensions: int
    contains: Callable[[np.ndarray], np.ndarray]
    rate: float = 0.1  # of failure outside it

    def risk(self, states: np.ndarray) -> np.ndarray:
        return self.rate * ~self.contains(states)

    def system_and_truth(self) -> tuple[harness.GymSystem, Truth]:
        system, truth = of_known_risk(self.risk, self.dimensions)
        return system, truth._replace(weights=1.0 * self.contains(truth.starts))


def ball(centre: list[float], radius: float, norm: float = 2) -> Callable[..., np.ndarray]:
    """In the first variables only. With the maximum norm it is a cube."""
    return lambda states: np.linalg.norm(states[:, : len(centre)] - centre, norm, axis=1) < radius


POCKETS = {
    "square": Pocket(4, ball([0.5, 0.5], 0.2, np.inf)),
    "square off centre": Pocket(10, ball([0.4, 0.65], 0.2, np.inf)),
    "small disc": Pocket(3, ball([0.7, 0.3], 0.16)),
    "ball in three variables": Pocket(6, ball([0.5, 0.45, 0.55], 0.35)),
    "diagonal band": Pocket(4, lambda s: abs(s[:, 0] - s[:, 1]) < 0.1),
    "two discs": Pocket(3, lambda s: ball([0.25, 0.25], 0.18)(s) | ball([0.7, 0.75], 0.18)(s)),
    "L": Pocket(3, lambda s: ball([0.5, 0.5], 0.3, np.inf)(s) & (s[:, :2] < 0.42).any(axis=1)),
}


def boosted(pocket: Pocket, truth: Truth, settings: dict[str, float], seed: int) -> float:
    """Trees on 2,000 uniform runs and 1,000 in the best quarter, then our test with 1,000 more.

    It has the whole of β, and its range of sets is chosen knowing the size of the pocket.
    """
    rng = np.random.default_rng([seed, 7])

    def fails(states: np.ndarray) -> np.ndarray:
        return rng.random(len(states)) < pocket.risk(states)

    def fitted(states: np.ndarray, failed: np.ndarray) -> HistGradientBoostingClassifier:
        return HistGradientBoostingClassifier(**settings, random_state=seed).fit(states, failed)

    first, more = rng.random((2000, pocket.dimensions)), rng.random((4000, pocket.dimensions))
    failed = fails(first)
    more = more[np.argsort(fitted(first, failed).decision_function(more))[:1000]]
    trees = fitted(np.r_[first, more], np.r_[failed, fails(more)])
    order = np.argsort(trees.decision_function(truth.starts))
    sizes = (np.linspace(0.35, 1.05, 32) * truth.weights.sum()).astype(int)
    ranks, tally = rng.integers(sizes[-1], size=1000), Tally.empty(len(sizes))
    failed = fails(truth.starts[order[ranks]])
    tally.add(ranks < sizes[:, None], failed, failed & False)
    last = last_to_pass(*counts_of({"": tally}), EPSILON, BETA)
    return 0.0 if last is None else truth.kept(order[: sizes[last]])


def ours(system: harness.GymSystem, seed: int) -> harness.Result:
    return harness.quantify(system, epsilon=EPSILON, beta=BETA, max_runs=RUNS, seed=seed)


def kept(seeds: int = 3) -> None:
    rows = []
    for name, pocket in POCKETS.items():
        system, truth = pocket.system_and_truth()
        held = [ours(system, seed).safe_set.contains(truth.starts) for seed in range(seeds)]
        shares = [truth.kept(each) for each in held]
        trees = [[boosted(pocket, truth, each, seed) for seed in range(seeds)] for each in TREES]
        rows.append(
            [
                f"{name}, {pocket.dimensions}-D",
                f"{truth.weights.mean():.0%}",
                f"{np.median(shares):.2f} [{min(shares):.2f}, {max(shares):.2f}]",
                f"{np.median(trees, axis=1).max():.2f}",
                f"{sum(each.any() for each in held)} of {seeds}",
            ]
        )
        print(*rows[-1], np.round(shares, 2), file=sys.stderr, flush=True)
    header = ["", "of the starts", "ours [range]", "boosted, best setting", "certified"]
    show(f"Fraction of the pocket kept in {RUNS:,} runs", header, rows)


def soundness(seeds: int = 100) -> None:
    """A certificate or a fallback is false if its set's true failure rate is above its bound."""
    system, truth = POCKETS["square"].system_and_truth()
    shares, false = [], 0
    for seed in range(seeds):
        result = ours(system, seed)
        shares.append(truth.kept(result.safe_set.contains(truth.starts)))
        if (claim := result.fallback or result).certified:
            false += truth.rate(claim.safe_set.contains(truth.starts)) > claim.certificate.epsilon
        print(seed, f"{shares[-1]:.2f}", false, file=sys.stderr, flush=True)
    counts = np.count_nonzero(shares), np.sum(np.array(shares) >= 0.6), false
    header = ["certified", "kept 0.6 or more", "false", "median kept"]
    row = [*map(str, counts), f"{np.median(shares):.2f}"]
    show(f"The square, of {seeds} seeds at β = {BETA}", header, [row])


if __name__ == "__main__":
    with threadpool_limits(1):
        run_parts({"kept": kept, "soundness": soundness})
