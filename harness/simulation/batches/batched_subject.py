"""Adapters between a subject that takes one observation and one that takes a batch of them."""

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
    """The subject as a `Tester` for one batch. `takes_batches` is what trials of it showed."""
    tester = adapt(subject)
    if takes_batches and isinstance(tester, FunctionTester):
        function = subject.function if isinstance(subject, OfOneObservation) else subject
        return OfManyObservations(function, tester)
    # A copy shares no recurrent state.
    return copy.copy(tester) if is_ours(type(tester)) else tester


class OfManyObservations:
    """Calls a stateless function on whole batches, and spot-checks the result.

    A function can pass the trials and still mix up rows in other states, as `u / max(1, norm(u))`
    does once the norm exceeds 1. So at each step, one row is also computed alone. If the two
    differ, every row of that step is computed alone.
    """

    def __init__(self, function: Callable[[Observation], Any], alone: FunctionTester) -> None:
        self.function, self.alone = function, alone

    def reset(self, observations: Observation, rng: np.random.Generator) -> None:
        self._turn = 0

    def act(self, observations: Observation, runs: np.ndarray) -> np.ndarray:
        self._turn = row = (self._turn + 1) % len(runs)
        with suppress(Exception):  # a real error recurs in the call below, and is raised there
            actions = as_array(self.function(copied(observations)))
            alone = self.alone.function(copied(each_array(lambda part: part[row], observations)))
            if len(actions) == len(runs) and agree(actions[row], as_array(alone)):
                return actions
        return self.alone.act(observations, runs)


class OfOneObservation:
    """Wraps a function that takes only batches, so that it takes a single observation."""

    def __init__(self, function: Callable[[Observation], Any]) -> None:
        self.function, self.reset = function, own_reset(function)

    def __call__(self, observation: Observation) -> Any:
        return as_array(self.function(stack([observation])))[0]


def agree(these: np.ndarray, those: np.ndarray) -> bool:
    """Whether two actions are equal up to float32 rounding, which varies with the batch size."""
    pairs = zip(these.ravel().tolist(), those.ravel().tolist(), strict=False)
    return these.shape == those.shape and all(
        math.isclose(*pair, rel_tol=1e-4, abs_tol=1e-5) for pair in pairs
    )
