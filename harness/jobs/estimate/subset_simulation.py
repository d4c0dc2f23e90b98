"""Subset simulation (Au and Beck, 2001), which finds rare failures by following the margin.

Each level keeps the runs that came nearest to failure, and grows a Markov chain from each of them
among the starts that come at least as near. The failure probability is the product of the
fractions that were kept. Every run has a fresh seed, so the chains are valid for noisy systems too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.execution.request import Job
from harness.jobs.estimate.search_runs import FAILED, NormalRuns

CHAIN_LENGTH = 10  # so each level is ten times as rare as the one before
_FIRST_STEP, _LEAST_STEP = 0.6, 1e-6
_ACCEPTANCE = 0.42  # the fraction of accepted moves that the step size is adjusted toward
_ADJUSTMENT = 2.5  # how fast it is adjusted: each level may need much smaller steps than the last


@dataclass(frozen=True)
class Level:
    """A weighted sample of the runs whose margin is below some threshold."""

    points: np.ndarray
    margins: np.ndarray
    weights: np.ndarray  # their sum estimates the probability that an ordinary run is below it
    roots: np.ndarray  # the run of the first level that each of these descends from

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def failures(self) -> Self:
        return self[self.margins == FAILED]


def subset_simulation(runs: NormalRuns, first: Level, chains: int, budget: int) -> Job[list[Level]]:
    """The levels from `first` on, until failures are common, progress stops or runs are spent."""
    levels, step = [first], _FIRST_STEP
    last_run = runs.counter.runs + budget
    while (threshold := _next_threshold(levels[-1], chains)) is not None:
        length = min(CHAIN_LENGTH, 1 + (last_run - runs.counter.runs) // chains)
        if length < CHAIN_LENGTH // 2:
            break
        kept = levels[-1][levels[-1].margins <= threshold]
        level, step = yield from _grown(runs, kept, chains, length, threshold, step)
        levels.append(level)
    return levels


def planned_pass(first: Level, rate: float, budget: int) -> tuple[int, int]:
    """The chains and the levels with which `budget` runs reach failures of about this `rate`."""
    depth = 1
    while chains := budget // ((CHAIN_LENGTH - 1) * depth):
        threshold = _next_threshold(first, chains)
        kept = 0 if threshold is None else first.weights[first.margins <= threshold].sum()
        if kept / CHAIN_LENGTH**depth < 1.5 * rate:
            break
        depth += 1
    return chains, depth


def _next_threshold(level: Level, chains: int) -> float | None:
    """The least margin that leaves a run for each chain. None if those all fail, or all tie.

    Runs of unequal weight are counted by their effective sample size.
    """
    order = np.argsort(level.margins, kind="stable")
    weights = level.weights[order] / level.weights.sum()
    sizes = np.cumsum(weights) ** 2 / np.cumsum(weights**2)
    too_few = np.flatnonzero(sizes < min(chains, sizes[-1] / 2) + 0.5)
    threshold = level.margins[order[too_few[-1]]]
    if level.weights[level.margins <= threshold].sum() > 0.6 * level.weights.sum():
        nearer = level.margins[level.margins < threshold]  # many tie, as where the margin is flat
        threshold = nearer.max() if len(nearer) else FAILED
    return None if threshold == FAILED else float(threshold)


def _grown(
    runs: NormalRuns, kept: Level, chains: int, length: int, threshold: float, step: float
) -> Job[tuple[Level, float]]:
    """Chains of preconditioned Crank-Nicolson moves, which leave the standard normal unchanged."""
    seeds = kept[_systematic_resampling(kept.weights, chains, runs.rng)]
    points, margins = [seeds.points], [seeds.margins]
    for _ in range(length - 1):
        noise = runs.rng.standard_normal(seeds.points.shape)
        moved = np.sqrt(1 - step**2) * points[-1] + step * noise
        allowed, tried = runs.are_starts(moved), np.full(chains, np.nan)
        tried[allowed] = yield from runs.margins(moved[allowed], "searching for failures")
        accepted = tried <= threshold
        points.append(np.where(accepted[:, None], moved, points[-1]))
        margins.append(np.where(accepted, tried, margins[-1]))
        step *= np.exp(_ADJUSTMENT * (accepted.mean() - _ACCEPTANCE))
        step = float(np.clip(step, _LEAST_STEP, 1))
    weights = np.full(chains * length, kept.weights.sum() / (chains * length))
    roots = np.tile(seeds.roots, length)
    return Level(np.vstack(points), np.concatenate(margins), weights, roots), step


def _systematic_resampling(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` indices, each of which appears in proportion to its weight, give or take one."""
    ends = np.cumsum(weights) / weights.sum()
    return np.searchsorted(ends[:-1], (rng.random() + np.arange(count)) / count)
