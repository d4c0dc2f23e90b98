"""Starts that are uniform: in the state box, or in boxes that the user gave."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.starts.base import Starts
from harness.domain.starts.normal_coordinates import NormalCoordinates
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.support import check_size, cut
from harness.storage.codec import stored
from harness.utils.display import listed
from harness.utils.errors import InputError
from harness.utils.notes import assumption

_SMALL_BOX = 0.02  # a box with less than this fraction of the mean volume gets a note


@dataclass(frozen=True, eq=False, kw_only=True)
class UniformStarts(Starts):
    """The default. A domain with these starts stores None in their place."""

    kind: str = "uniform"
    words: str = "uniform"

    can_be_moved = are_flat = True

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        (low,), (high,) = self.support.low, self.support.high
        return low + (high - low) * rng.random((count, len(low)))

    def normal_coordinates(self) -> NormalCoordinates:
        return NormalCoordinates.of_boxes(self.support)

    def within(self, what: str) -> str:
        return f"uniform over {what}"


@stored("starts", "boxes")
@dataclass(frozen=True, eq=False, kw_only=True)
class BoxStarts(Starts):
    kind: str = "boxes"

    can_be_moved = are_flat = True

    @classmethod
    def read(
        cls, boxes: Boxes, box: Boxes | None, size: int | None, parameters: Parameters
    ) -> tuple[Self, Boxes]:
        if size is None or boxes.low.shape[1] == size:
            boxes = boxes.padded(parameters.low, parameters.high)
        check_size(boxes, box)
        box = box or Boxes(boxes.low.min(axis=0), boxes.high.max(axis=0))
        corners = np.vstack([np.maximum(boxes.low, box.low), np.minimum(boxes.high, box.high)])
        stated = np.vstack([boxes.low, boxes.high])
        if not np.isfinite(corners).all() or (np.isfinite(stated) & (stated != corners)).any():
            raise InputError("the boxes of starts must be finite, or lie between low and high")
        support = cut(boxes, box)
        pairs = zip(support.low.tolist(), support.high.tolist(), strict=True)
        spans = [" × ".join(map("[{:g}, {:g}]".format, *pair)) for pair in pairs]
        words = listed(spans) if len(spans) <= 2 else f"{len(spans)} given boxes"
        starts, volumes = cls(words=f"uniform over {words}", support=support), support.shares()
        if (least := volumes[volumes > 0].min()) < _SMALL_BOX / len(volumes):
            text = (
                f"Starts are uniform by volume, so the box {spans[volumes.tolist().index(least)]} "
                f"gets only {least:.2g} of the runs, and a bound on all of them says little of it."
            )
            starts = starts.noted(assumption("small-box-of-starts", text, share=float(least)))
        return starts, box

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.support.propose(rng, count)

    def normal_coordinates(self) -> NormalCoordinates:
        return NormalCoordinates.of_boxes(self.support)
