"""The tester "planner", which searches for the most dangerous action sequence from each start.

It simulates candidate sequences (plans), improves the best by random mutation, and plays that one
in the real run. Simulating a plan is called a rehearsal. It needs no training.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness.simulation.system import System
from harness.simulation.testers.attackers import ActionRange, BangBang
from harness.utils.errors import InputError
from harness.utils.seeding import log_uniform, run_seeds

# Simulates k plans. It takes the indices of their starts (k,), the plans (k, steps, m) and seeds
# (k,). It returns each plan's least margin (k,), which is -inf if the run failed.
Rehearse = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
PLANS_PER_ROUND = 4  # how many plans are tried from each start in one round
MAX_TRIES = 100_000
_TRIES_WITH_BATCH, _TRIES_WITHOUT = 128, 24
_EXPLORING_FRACTION = (
    0.3  # the fraction of tries that are new plans. The rest mutate the best so far
)


@dataclass
class Planner(BangBang):
    """Plans each run's actions in advance.

    Rehearsals use other seeds than the real run, so the planner cannot foresee the system's noise.
    The simulator must call `plan`. Where it does not, as in the checks, this acts as a bang-bang
    tester.
    """

    name: str = "planner"
    tries: int | None = None  # the most rehearsals from each start

    def __post_init__(self) -> None:
        tries = PLANS_PER_ROUND if self.tries is None else self.tries
        if type(tries) is not int or not PLANS_PER_ROUND <= tries <= MAX_TRIES:
            raise InputError(
                f"tries must be from {PLANS_PER_ROUND} to {MAX_TRIES:,}, not {tries!r}"
            )

    def for_system(self, system: System) -> Self:
        usual = _TRIES_WITH_BATCH if system.has_cheap_runs else _TRIES_WITHOUT
        return replace(super().for_system(system), tries=self.tries or usual)

    def plan(self, count: int, rng: np.random.Generator, rehearse: Rehearse) -> np.ndarray:
        """A plan (steps, m) for each of `count` starts.

        Each start is searched separately, so that the runs stay independent.
        """
        actions, tries = self.action_range, self.tries or 0
        best = np.zeros((count, actions.horizon, len(actions.low)))
        least_margin, seeds = np.full(count, np.inf), run_seeds(rng, count)
        left, going, made = np.full(count, tries), np.arange(count), 0
        while len(going):
            rows = np.repeat(going, PLANS_PER_ROUND)
            if made < _EXPLORING_FRACTION * tries:
                plans = _new_plans(actions, rng, len(rows), is_first=not made)
            else:
                plans = _mutated(best[rows], actions, rng)
            scores = rehearse(rows, plans, seeds[rows]).reshape(-1, PLANS_PER_ROUND)
            picks = PLANS_PER_ROUND * np.arange(len(going)) + scores.argmin(axis=1)
            better = scores.min(axis=1) <= least_margin[going]
            best[going[better]] = plans[picks[better]]
            least_margin[going[better]] = scores.min(axis=1)[better]
            left[going], made = left[going] - PLANS_PER_ROUND, made + PLANS_PER_ROUND
            # A failure may be due to one seed's noise, so the plan must fail on another seed too.
            to_confirm = going[(least_margin[going] == -np.inf) & (left[going] > PLANS_PER_ROUND)]
            if len(to_confirm):
                seeds[to_confirm] = run_seeds(rng, len(to_confirm))
                least_margin[to_confirm] = rehearse(to_confirm, best[to_confirm], seeds[to_confirm])
                left[to_confirm] -= 1
            going = going[(least_margin[going] > -np.inf) & (left[going] >= PLANS_PER_ROUND)]
        return best


def _levels(actions: ActionRange, rng: np.random.Generator, *count: int) -> np.ndarray:
    """Actions to hold for a while. Each component is extreme (75%), idle (18%) or uniform (7%)."""
    kind = rng.random((*count, len(actions.low)))
    mild = np.where(kind < 0.93, actions.idle, actions.uniform(rng, *count))
    return np.where(kind < 0.75, actions.extreme(rng, *count), mild)


def _new_plans(
    actions: ActionRange, rng: np.random.Generator, count: int, *, is_first: bool
) -> np.ndarray:
    """Random plans: a single switch, a cycle through eight actions, or a square wave.

    In the first round, two of each start's plans are constant, at opposite corners of the action
    box.
    """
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
        levels[1::PLANS_PER_ROUND, 0] = opposite[::PLANS_PER_ROUND]
        index[::PLANS_PER_ROUND] = index[1::PLANS_PER_ROUND] = 0
    return np.take_along_axis(levels, index[:, :, None], axis=1)


def _mutated(plans: np.ndarray, actions: ActionRange, rng: np.random.Generator) -> np.ndarray:
    """Mutate each plan: replace or hold the actions in an interval, or change its timing."""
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
