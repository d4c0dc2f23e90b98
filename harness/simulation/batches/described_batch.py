"""Adapts the batched simulator that an environment may offer in its `safety_description()`."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from harness.simulation.observations import Observation
from harness.utils.errors import InputError
from harness.utils.provenance import is_ours


class OwnBatch(Protocol):
    """What the environment must provide. Its observations are its states, and stay in the box."""

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> np.ndarray: ...

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take one step. Returns the states, and whether each run has failed."""

    def keep(self, runs: np.ndarray) -> None: ...


class DescribedBatch:
    """Makes an `OwnBatch` follow the `Batch` protocol, and checks what it returns."""

    def __init__(self, make: Callable[[], OwnBatch]) -> None:
        self._own = make()
        # The project's own batches stay finite and never reuse an array, so they skip the checks.
        self._is_trusted = is_ours(type(self._own))

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Observation:
        states = self._own.reset(starts.copy(), seeds.copy())
        if not np.allclose(states, starts):
            raise InputError("the environment's batch did not start from the states it was given")
        return np.array(states, order="K")

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray]:
        states, failed = self._own.step(actions)
        if self._is_trusted:
            return states, states, failed
        if not np.isfinite(states).all():
            raise FloatingPointError("a state became NaN or infinite")
        return np.array(states, order="K"), states, failed

    def keep(self, runs: np.ndarray) -> None:
        self._own.keep(runs)

    def returns(self) -> float:
        return np.nan
