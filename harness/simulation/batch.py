"""What a simulator offers to make runs side by side."""

from typing import Protocol

import numpy as np

from harness.simulation.observations import Observation


class Batch(Protocol):
    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Observation:
        """Begin n runs, from starts (n, d) with seeds (n,)."""

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray]:
        """Observations, states (n, d), and each run's status (`failure/status.py`)."""

    def keep(self, runs: np.ndarray) -> None:
        """Go on with these runs only, in this order."""

    def returns(self) -> np.ndarray | float:
        """The sum of the rewards so far of each run since `reset`, (n,). NaN if there are none."""
