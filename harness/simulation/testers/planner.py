"""A tester that rehearses action sequences from each start, and plays the most dangerous."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness.simulation.system import System
from harness.simulation.testers.attackers import ActionRange, BangBang
from harness.utils.errors import InputError
from harness.utils.seeding import log_uniform, run_seeds

# Which starts (k,), plans (k, steps, m), seeds (k,) -> nearness to failure (k,); -inf: it failed.
Rehearse = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
BROOD = 4  # plans tried at once from each start
MAX_TRIES = 100_000
_TRIES_WITH_BATCH, _TRIES_WITHOUT = 128, 24
_EXPLORING = 0.3  # of the tries are new plans; the rest vary the best so far


@dataclass
class Planner(BangBang):
    """It never rehearses on the seed of the run itself, so it cannot foresee a system's noise.

    The simulator calls `plan`. Where it does not, as in the checks, this is a bang-bang tester.
    """

    name: str = "planner"
    tries: int | None = None  # the most rehearsals from each start

    def __post_init__(self) -> None:
        tries = BROOD if self.tries is None else self.tries
        if type(tries) is not int or not BROOD <= tries <= MAX_TRIES:
            raise InputError(f"tries must be from {BROOD} to {MAX_TRIES:,}, not {tries!r}")

    def for_system(self, system: System) -> Self:
        usual = _TRIES_WITH_BATCH if system.has_cheap_runs else _TRIES_WITHOUT
        return replace(super().for_system(system), tries=self.tries or usual)

    def plan(self, count: int, rng: np.random.Generator, rehearse: Rehearse) -> np.ndarray:
        """A plan (steps, m) for each of `count` starts. No start learns from another."""
        actions, tries = self.action_range, self.tries or 0
        best = np.zeros((count, actions.horizon, len(actions.low)))
        nearness, seeds = np.full(count, np.inf), run_seeds(rng, count)
        left, going, made = np.full(count, tries), np.arange(count), 0
        while len(going):
            rows = np.repeat(going, BROOD)
            if made < _EXPLORING * tries:
                plans = _new_plans(actions, rng, len(rows), is_first=not made)
            else:
                plans = _varied(best[rows], actions, rng)
            scores = rehearse(rows, plans, seeds[rows]).reshape(-1, BROOD)
            picks = BROOD * np.arange(len(going)) + scores.argmin(axis=1)
            better = scores.min(axis=1) <= nearness[going]
            best[going[better]] = plans[picks[better]]
            nearness[going[better]] = scores.min(axis=1)[better]
            left[going], made = left[going] - BROOD, made + BROOD
            # A failure may be the luck of one seed, so it must come again on another.
            doubted = going[(nearness[going] == -np.inf) & (left[going] > BROOD)]
            if len(doubted):
                seeds[doubted] = run_seeds(rng, len(doubted))
                nearness[doubted] = rehearse(doubted, best[doubted], seeds[doubted])
                left[doubted] -= 1
            going = going[(nearness[going] > -np.inf) & (left[going] >= BROOD)]
        return best


def _levels(actions: ActionRange, rng: np.random.Generator, *count: int) -> np.ndarray:
    """Actions worth holding: mostly extreme, sometimes none, and now and then any."""
    kind = rng.random((*count, len(actions.low)))
    mild = np.where(kind < 0.93, actions.idle, actions.uniform(rng, *count))
    return np.where(kind < 0.75, actions.extreme(rng, *count), mild)


def _new_plans(
    actions: ActionRange, rng: np.random.Generator, count: int, *, is_first: bool
) -> np.ndarray:
    """One switch, a square wave, or random spans. The first are constant, in opposite pairs."""
    horizon, steps = actions.horizon, np.arange(actions.horizon)
    levels, corners = _levels(actions, rng, count, 8), actions.extreme(rng, count)
    opposite = actions.low + actions.high - corners
    kind = rng.integers(4, size=(count, 1))
    spans = log_uniform(rng, (max(1, horizon / 40), horizon), count)
    beats = (steps / spans + rng.random((count, 1))).astype(int)
    switched = steps >= horizon * rng.random((count, 1))
    index = np.where(kind == 0, switched, np.where(kind == 1, beats % 8, beats % 2))
    levels[:, 0] = corners
    levels[:, 1] = np.where(kind >= 2, opposite, levels[:, 1])
    if is_first:
        levels[1::BROOD, 0] = opposite[::BROOD]
        index[::BROOD] = index[1::BROOD] = 0
    return np.take_along_axis(levels, index[:, :, None], axis=1)


def _varied(plans: np.ndarray, actions: ActionRange, rng: np.random.Generator) -> np.ndarray:
    """Each plan with a span replaced or held, or with its timing moved or stretched."""
    count, horizon, size = plans.shape
    steps, kind = np.arange(horizon), rng.integers(5, size=(count, 1))
    at, sign = rng.integers(horizon, size=(count, 1)), rng.choice([-1, 1], (count, 1))
    span = log_uniform(rng, (1, horizon / 2 + 2), count).astype(int)
    offset = sign * (steps - at)
    within = (offset >= 0) & (offset <= span - (kind == 0))
    held = np.where(within, at, steps)
    moved = np.where(offset >= 0, steps + rng.choice([-1, 1], (count, 1)) * (1 + span // 4), steps)
    stretched = np.rint(at + (steps - at) * np.exp(0.15 * rng.standard_normal((count, 1))))
    index = np.select([kind == 0, kind <= 2, kind == 3], [steps, held, moved], stretched)
    plans = np.take_along_axis(plans, index.clip(0, horizon - 1).astype(int)[:, :, None], axis=1)
    axes = rng.random((count, 1, size))
    chosen = (axes < 0.4) | (axes == axes.min(axis=2, keepdims=True))
    return np.where(
        (within & (kind == 0))[:, :, None] & chosen, _levels(actions, rng, count, 1), plans
    )
