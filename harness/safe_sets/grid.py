"""A regular grid of cells over the state box."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from harness.domain.domain import Domain
from harness.storage.codec import stored
from harness.utils.errors import InputError

MAX_CELLS = 50_000_000
_BLOCK = 2**16


def cell_along(position: Any, count: int | np.integer) -> Any:
    """The cell of each position along an axis, given in cell widths. Numba compiles this too."""
    return np.int32(np.minimum(np.maximum(position, 0.0), count - 1.0))


@stored("grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are numbered in row-major order. A mask is a flat array with a bool for each."""

    domain: Domain
    shape: list[int]

    @classmethod
    def from_delta(cls, domain: Domain, delta: np.ndarray) -> Self:
        """The fewest equal cells whose half-widths are at most `delta`."""
        counts = np.maximum(np.ceil(domain.width / (2 * delta) - 1e-9), 1)
        if (cells := math.prod(counts.tolist())) > MAX_CELLS:
            raise InputError(
                f"delta makes a grid of {cells:.3g} cells, too big for memory (the limit is "
                f"{MAX_CELLS:,}); use a larger delta, or method 'learned'"
            )
        return cls(domain, [int(count) for count in counts])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cell_width(self) -> np.ndarray:
        return self.domain.scale / self.shape

    def cells_at(self, states: np.ndarray) -> np.ndarray:
        """States (n, d) of the box -> their cells (n,)."""
        cells = np.zeros(len(states), dtype=np.intp)
        for dim, count in enumerate(self.shape):
            position = (states[:, dim] - self.domain.low[dim]) * (1 / self.cell_width[dim])
            cells = cells * count + cell_along(position, count)
        return cells

    def centroids(self, cells: np.ndarray) -> np.ndarray:
        """Cells (n,) -> their centres (n, d)."""
        positions = np.stack(np.unravel_index(cells, self.shape), axis=1)
        return np.minimum(self.domain.low + (positions + 0.5) * self.cell_width, self.domain.high)

    def all_centroids(self) -> Iterator[np.ndarray]:
        """Every centre in order, in blocks so that memory stays small."""
        for first in range(0, self.size, _BLOCK):
            yield self.centroids(np.arange(first, min(first + _BLOCK, self.size)))

    def near(self, mask: np.ndarray, distance: float, *, faces: bool = False) -> np.ndarray:
        """The cells within `distance` (max norm) of a cell of `mask`, or of the box's `faces`."""
        reach = np.minimum(np.floor(distance / self.cell_width + 1e-9) + 1, self.shape).astype(int)
        near = mask
        for dim, count in enumerate(self.shape):  # each is made the first axis, for speed
            near = near.reshape(count, -1)
            for _ in range(reach[dim]):
                before, near = near, near.copy()
                near[1:] |= before[:-1]
                near[:-1] |= before[1:]
                near[[0, -1]] |= before[[-1, 0]] if dim in self.domain.periodic else faces
            near = near.T
        return near.ravel()
