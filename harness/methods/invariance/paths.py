"""What is kept of runs: a few states of each for the score, and single steps for the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import Outcomes

LATER_STATES = 10  # of each run
_STEPS_PER_RUN = 20  # on average, that the model learns from


class _Table:
    """Arrays with one row for each item."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class Paths(_Table):
    """Runs, be they real or simulated on a model."""

    starts: np.ndarray  # (n, d)
    later: np.ndarray  # (n, LATER_STATES, d) states within the horizon
    lost: np.ndarray  # (n,) it failed, or went where no safe set may reach

    @classmethod
    def all_lost(cls, starts: np.ndarray) -> Self:
        later = np.repeat(starts[:, None].astype(np.float32), LATER_STATES, axis=1)
        return cls(starts, later, np.ones(len(starts), dtype=bool))


@dataclass(frozen=True, eq=False)
class Transitions(_Table):
    """Single steps of real runs."""

    before: np.ndarray  # (n, d)
    after: np.ndarray  # (n, d)
    failed: np.ndarray  # (n,) the run failed here, though a safe set may hold the state
    ended: np.ndarray  # (n,) the run ended here, early and without failing


def may_be_held(domain: Domain, states: np.ndarray) -> np.ndarray:
    """Whether a safe set may hold each state.

    If the failure set is a function, it is too slow to call here. Only its mask, if it has one,
    then excludes failing states.
    """
    return domain.admits(states, outside_c=domain.predicate is not None)


def steps_to_keep(lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Which steps of runs of these lengths, from 1: (n, LATER_STATES). More are early than late."""
    lengths, order = lengths[:, None], np.arange(LATER_STATES)
    spread = ((order + rng.random((len(lengths), 1))) / LATER_STATES) ** 2
    beyond = (spread * np.maximum(lengths - LATER_STATES + 1, 0)).astype(int)
    return np.minimum(order + 1 + beyond, lengths)


def read_runs(
    domain: Domain, outcomes: Outcomes, rng: np.random.Generator
) -> tuple[Paths, Transitions]:
    """From runs that watched an empty set and kept their exits, which are then all their states."""
    failing, passed = outcomes.traces, ~outcomes.failed & (outcomes.steps > 0)
    starts = np.concatenate([outcomes.starts[passed], *[failing.starts] * bool(len(failing))])
    after = np.concatenate([outcomes.exits, *[failing.states] * bool(len(failing))])
    lengths = np.r_[outcomes.steps_outside[passed], failing.steps]
    failed = np.arange(len(starts)) >= passed.sum()
    ended = np.r_[outcomes.ended_early[passed], np.zeros(len(failing), dtype=bool)]
    after = domain.as_held(after)  # as a set judges them, so rounding does not unpin a dimension
    if domain.outside == "clip":
        after = after.clip(domain.low, domain.high)

    runs, firsts = np.repeat(np.arange(len(starts)), lengths), np.cumsum(lengths) - lengths
    before = np.roll(after, 1, axis=0)
    before[firsts] = starts
    is_last, is_held = np.diff(runs, append=-1) != 0, may_be_held(domain, after)
    lost = failed | (np.bincount(runs, ~is_held, len(starts)) > 0)
    later = Paths.all_lost(starts).later  # those of lost runs may be far out of range
    later[~lost] = after[firsts[~lost, None] + steps_to_keep(lengths[~lost], rng) - 1]

    steps = Transitions(before, after, is_last & failed[runs] & is_held, is_last & ended[runs])
    is_useful = may_be_held(domain, before) & np.isfinite(after).all(axis=1)
    # Late steps of long runs are much alike, so fewer of them are kept.
    elapsed = np.arange(len(runs)) - firsts[runs] + 1
    is_kept = rng.random(len(runs)) * elapsed < _STEPS_PER_RUN / 2
    stateless = outcomes.starts[outcomes.failed & (outcomes.steps == 0)]  # broke, or told so
    paths = Paths.join([Paths(starts, later, lost), Paths.all_lost(stateless)])
    return paths, steps[is_useful & (is_kept | steps.failed | steps.ended)]
