"""Gymnasium's seeds and reset options, read the same way by both environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from safegym import streams
from safegym.layout import finite_columns
from safegym.starts import Starts, check_distribution, check_states, draw_states
from safegym.world import World

_OPTIONS = ("state", "subject_goal", "starts")


def next_keys(world: World, runs: np.ndarray) -> np.ndarray:
    """The keys of the runs that follow when no new seed is given."""
    return streams.derive(world.keys[runs], streams.Purpose.NEXT_RUN)


def restart(
    world: World, runs: np.ndarray, keys: np.ndarray, starts: Starts, options: Mapping[str, Any]
) -> None:
    """Begin new runs in the columns `runs`. An option holds one row, or one for every column."""
    if unknown := set(options) - set(_OPTIONS):
        raise ValueError(f"unknown reset option {sorted(unknown)}; the options are {_OPTIONS}")
    if "state" in options and "starts" in options:
        raise ValueError("give either the reset option 'state' or 'starts', not both")

    def rows(name: str) -> np.ndarray:
        given = np.atleast_2d(np.asarray(options[name], dtype=float))
        if len(given) not in (1, len(world.keys)):
            raise ValueError(f"{name} has {len(given)} rows for {len(world.keys)} environments")
        return given[runs] if len(given) > 1 else given

    if "state" in options:
        states = check_states(rows("state"), world.scenario)
    else:
        distribution = check_distribution(options.get("starts", starts))
        states = draw_states(distribution, keys, world.scenario)
    goals = None
    if "subject_goal" in options:
        goals = finite_columns(rows("subject_goal"), 2, "subject_goal")
    world.begin(runs, keys, states, goals)
