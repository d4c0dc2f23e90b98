"""A subject that is a function of one observation, of a batch of them, or of either."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from harness.simulation.observations import Observation, copied, each_array, stack
from harness.simulation.stepper import as_array
from harness.simulation.testers.adapters import FunctionTester, adapt, own_reset
from harness.simulation.testers.protocol import Tester
from harness.utils.provenance import is_ours


def for_one_batch(subject: Any, takes_batches: bool) -> Tester:
    tester = adapt(subject)
    if takes_batches and isinstance(tester, FunctionTester):
        function = subject.function if isinstance(subject, OfOneObservation) else subject
        return OfManyObservations(function, tester)
    return copy.copy(tester) if is_ours(type(tester)) else tester  # its own recurrent state


class OfManyObservations:
    """A function without memory, called on whole batches.

    It may mix rows only in states that were never tried, as `u / max(1, norm(u))` does. So in turn
    one row of every batch is also asked about alone, and if it differs then all are.
    """

    def __init__(self, function: Callable[[Observation], Any], alone: FunctionTester) -> None:
        self.function, self.alone = function, alone

    def reset(self, observations: Observation, rng: np.random.Generator) -> None:
        self._turn = 0

    def act(self, observations: Observation, runs: np.ndarray) -> np.ndarray:
        self._turn = row = (self._turn + 1) % len(runs)
        with suppress(Exception):  # a fault of its own comes again, and is raised below
            actions = as_array(self.function(copied(observations)))
            alone = self.alone.function(copied(each_array(lambda part: part[row], observations)))
            if len(actions) == len(runs) and agree(actions[row], as_array(alone)):
                return actions
        return self.alone.act(observations, runs)


class OfOneObservation:
    """The same function, where one of a single observation is expected."""

    def __init__(self, function: Callable[[Observation], Any]) -> None:
        self.function, self.reset = function, own_reset(function)

    def __call__(self, observation: Observation) -> Any:
        return as_array(self.function(stack([observation])))[0]


def agree(these: np.ndarray, those: np.ndarray) -> bool:
    """Up to single precision, in which a product of matrices is rounded by its size."""
    pairs = zip(these.ravel().tolist(), those.ravel().tolist(), strict=False)
    return these.shape == those.shape and all(
        math.isclose(*pair, rel_tol=1e-4, abs_tol=1e-5) for pair in pairs
    )
