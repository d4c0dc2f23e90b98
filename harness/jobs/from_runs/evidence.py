"""Splits logged runs into those to learn a set from, and held-out ones to test it on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.jobs.from_runs.logs import Logs
from harness.utils.seeding import stream

HELD_OUT = 0.3, 0.7  # the least and the greatest fraction that is held out
_TIMES_NEEDED = 6  # it aims to hold out this many times the fewest runs that can certify


@dataclass(frozen=True, eq=False)
class Split:
    """Logs, split at random by unit. A unit is a group of runs, or one run if there are no groups.

    Two rows with the same start may be copies of one run, or separate runs. Unless the user says
    that they are independent, both readings are kept, and a set must pass the test on both.
    """

    learning: Logs  # in random order
    evidence: Logs  # a run of each held-out unit, with no start twice unless they are independent
    as_logged: Logs  # the same, but with each start as often as it was logged
    units: int  # that `learning` and `evidence` came from
    repeats: int  # the runs that were set aside for repeating a start

    @classmethod
    def from_logs(cls, logs: Logs, needed: int, seed: int, *, independent: bool) -> Self:
        """`needed` runs without a failure can certify. The order of the rows does not matter."""
        rng, logs = stream(seed, "from runs", "split"), logs.sorted()
        for_repeats = stream(seed, "from runs", "repeats")  # so that copies change no other draw
        rows = np.arange(len(logs))
        unit = rows if logs.groups is None else np.unique(logs.groups, return_inverse=True)[1]
        firsts, once = (rows, logs) if independent else _each_start_once(logs, unit, for_repeats)

        units = np.unique(unit[firsts])
        fraction = np.clip(_TIMES_NEEDED * needed / len(units), *HELD_OUT)
        is_held = for_repeats.random(unit.max() + 1) < fraction
        is_held[units] = rng.permutation(len(units)) < int(fraction * len(units))

        def one_of_each_held_unit(order: np.ndarray, unit_of: np.ndarray) -> np.ndarray:
            held = order[is_held[unit_of[order]]]
            return held[np.unique(unit_of[held], return_index=True)[1]]

        order, repeats = rng.permutation(len(once)), len(logs) - len(once)
        evidence = as_logged = once.take(one_of_each_held_unit(order, unit[firsts]))
        if repeats:
            as_logged = logs.take(one_of_each_held_unit(for_repeats.permutation(rows), unit))
        learning = once.take(order[~is_held[unit[firsts][order]]])
        return cls(learning, evidence, as_logged, len(units), repeats)


def _each_start_once(
    logs: Logs, unit: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Logs]:
    """Merge the rows of sorted logs that have the same start, keeping their worst outcome.

    Returns the row that is kept for each start, and the merged logs. If two groups have starts in
    common, the same group keeps all of them, so that a copied group counts once.
    """
    is_new = np.r_[True, (np.diff(logs.starts, axis=0) != 0).any(axis=1)]
    begins = np.flatnonzero(is_new)
    precedence = rng.permutation(unit.max() + 1)[unit]
    firsts = np.lexsort([precedence, is_new.cumsum()])[begins]
    return firsts, logs.merged(begins, firsts)
