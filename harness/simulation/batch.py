"""The interface through which a job makes many runs at once. `batches` has the implementations."""

from typing import Protocol

import numpy as np

from harness.simulation.observations import Observation


class Batch(Protocol):
    """A group of runs that advance one step at a time, together."""

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Observation:
        """Begin n runs from starts (n, d) with seeds (n,), and return their observations."""

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray]:
        """Take one step. Returns observations, states (n, d) and statuses (`failure/status.py`)."""

    def keep(self, runs: np.ndarray) -> None:
        """Drop finished runs. `runs` are the rows that continue, in their new order."""

    def returns(self) -> np.ndarray | float:
        """Each run's total reward since `reset`, as (n,). NaN if the simulator has no rewards."""
