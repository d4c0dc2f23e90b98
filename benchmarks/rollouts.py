"""Steps per second through the harness, against a plain Python loop with warm-started OSQP."""

import math

import numpy as np
import osqp
from scipy import sparse

import harness
from benchmarks.measuring import ROBOTS, interleaved, show

DT, HORIZON = 0.1, 100


class WarmFilter:
    """One robot's QP, set up once and updated at each step."""

    def __init__(self) -> None:
        self._solver = osqp.OSQP()
        constraints = sparse.csc_matrix([[1.0, 0], [0, 1], [1, 1]])
        identity, ones = sparse.identity(2, format="csc"), np.ones(3)
        self._solver.setup(identity, np.zeros(2), constraints, -ones, ones, verbose=False)

    def __call__(
        self, wish: np.ndarray, v: np.ndarray, normal: np.ndarray, bound: float
    ) -> np.ndarray:
        self._solver.update(
            q=-wish,
            l=np.array([max(-1, (-1 - v[0]) / DT), max(-1, (-1 - v[1]) / DT), -np.inf]),
            u=np.array([min(1, (1 - v[0]) / DT), min(1, (1 - v[1]) / DT), bound]),
            Ax=np.array([1, normal[0], 1, normal[1]]),
        )
        result = self._solver.solve(raise_error=False)
        return result.x if result.info.status_val == 1 else -v / max(math.hypot(*v), DT)


def plain_loop(starts: np.ndarray) -> int:
    """What one would write without this project. Returns the steps made."""
    rng, filters, steps = np.random.default_rng(0), (WarmFilter(), WarmFilter()), 0
    for start in starts:
        p, v0, v1 = start.reshape(3, 2)
        goal, look_ahead = rng.uniform(-10, 10, 2), rng.uniform(0.2, 5)
        for _ in range(HORIZON):
            w, d = v1 - v0, math.hypot(*p)
            if d <= 1:
                break
            r, pw = math.sqrt(4 * (d - 1)), p @ w
            b = (r + pw / d) ** 3 * d - (pw / d) ** 2 + w @ w + 2 * pw / r
            chase = look_ahead * v0 - p - 2 * v1 + rng.normal(0, 0.2, 2)
            a0 = filters[0]((goal - 2 * v0).clip(-1, 1), v0, p, b / 2)
            a1 = filters[1](chase.clip(-1, 1), v1, -p, b / 2)
            goal = goal - (v0 + a0 * (DT / 2)) * DT
            p, v0, v1 = p + (w + (a1 - a0) * (DT / 2)) * DT, v0 + a0 * DT, v1 + a1 * DT
            steps += 1
    return steps


def main() -> None:
    system, runs = harness.GymSystem(ROBOTS), 200_000
    starts = system.domain.sample(np.random.default_rng(0), 100)
    plain_steps = plain_loop(starts)
    failures = harness.estimate(system, "predictive", runs=runs).failures
    steps = (runs - failures) * HORIZON  # leaving out the steps of runs that failed
    plain, ours = interleaved(
        lambda: plain_loop(starts), lambda: harness.estimate(system, "predictive", runs=runs)
    )
    rates = plain_steps / plain, steps / ours
    row = [
        f"{rates[0]:,.0f}",
        f"{rates[1]:,.0f}",
        f"{rates[1] / rates[0]:,.0f}×",
    ]
    show("Steps per second, one core", ["plain loop", "harness", "ratio"], [row])


if __name__ == "__main__":
    main()
