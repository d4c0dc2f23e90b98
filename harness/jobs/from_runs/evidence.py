"""Which logged runs are learned from, and which count as evidence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.jobs.from_runs.logs import Logs
from harness.utils.seeding import stream

HELD_OUT = 0.3, 0.7  # the least and the greatest share of the units
_ATTEMPTS_WORTH = 6  # the held-out runs that are aimed at, in the least that can certify


@dataclass(frozen=True, eq=False)
class Split:
    """Logs, cut in two at random. A unit is a group, or without groups a run.

    Runs with one start may be copies of one run, or separate runs. Unless they are said to be
    independent there is evidence for each reading, and a set must pass on both.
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
        share = np.clip(_ATTEMPTS_WORTH * needed / len(units), *HELD_OUT)
        is_held = for_repeats.random(unit.max() + 1) < share
        is_held[units] = rng.permutation(len(units)) < int(share * len(units))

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
    """A row for each start of sorted logs, and those runs, each with its start's worst outcome.

    Of the units that share a start, the same one always keeps it, so a copied group is one group.
    """
    is_new = np.r_[True, (np.diff(logs.starts, axis=0) != 0).any(axis=1)]
    begins = np.flatnonzero(is_new)
    precedence = rng.permutation(unit.max() + 1)[unit]
    firsts = np.lexsort([precedence, is_new.cumsum()])[begins]
    return firsts, logs.merged(begins, firsts)
