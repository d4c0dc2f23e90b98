"""The failure set: a region that can be stored, or a predicate with a mask that covers it."""

from collections.abc import Callable
from operator import le
from typing import Any, NamedTuple

import numpy as np

from harness.domain.failure_mask import FailureMask, build_failure_mask
from harness.domain.regions import Ball, Boxes, each_state
from harness.domain.seams import across_seams
from harness.domain.state_box import StateBox
from harness.utils.errors import InputError, summarise

Failed = Ball | Boxes | Callable[[np.ndarray], bool] | None

_FEW_BOXES = 8


class FailureSet(NamedTuple):
    region: Ball | Boxes | FailureMask | None
    is_stored: bool = True  # whether `region` is the whole failure set, or covers it
    predicate: Callable[[np.ndarray], bool] | None = None

    @classmethod
    def of(cls, failed: Failed, box: StateBox) -> "FailureSet":
        try:
            if isinstance(failed, Ball | Boxes) and box.periodic:
                failed = across_seams(failed, box)
            if callable(failed):
                traced = build_failure_mask(
                    lambda many: each_state(failed, many, bool), box.low, box.high
                )
                return cls(*traced, failed)
            if failed is not None:
                failed.contains(box.low[None])
        except Exception as error:
            message = f"failed cannot be asked about a state of the box: {summarise(error)}"
            raise InputError(message) from error
        return cls(failed)

    def contains(self, states: np.ndarray) -> np.ndarray:
        if self.predicate is not None:
            return each_state(self.predicate, states, bool)
        if not self.is_stored:
            raise InputError(
                "this result's failure set is a Python predicate that could not be stored as data; "
                "load it with system=..., or give the command its --study file"
            )
        return self.region.contains(states) if self.region else np.zeros(len(states), dtype=bool)

    def state_test(self) -> Callable[[np.ndarray], Any]:
        """A faster `contains` for one state at a time."""
        if self.predicate is None and self.region is None:
            return lambda state: False
        if isinstance(self.region, Boxes) and len(self.region.low) <= _FEW_BOXES:
            return self.predicate or _plain_test(self.region)
        return self.predicate or (lambda state: self.contains(state[None])[0])

    def leaks(self, states: np.ndarray) -> bool:
        """Whether some of `states` are in the failure set but outside its mask."""
        if self.predicate is None or not len(states):
            return False
        unmasked = states if self.region is None else states[~self.region.contains(states)]
        return bool(self.contains(unmasked).any())


def _plain_test(boxes: Boxes) -> Callable[[np.ndarray], bool]:
    """It is asked at every step, and NumPy takes several times as long over so few numbers."""
    corners = list(zip(boxes.low.tolist(), boxes.high.tolist(), strict=True))
    shape = boxes.low.shape[1:]

    def holds(state: np.ndarray) -> bool:
        if state.shape != shape:
            return bool(boxes.contains(state[None])[0])
        values = state.tolist()
        for low, high in corners:
            if all(map(le, low, values)) and all(map(le, values, high)):
                return True
        return False

    return holds
