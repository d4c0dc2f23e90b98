"""The set of method `cover`, which the paper calls an extended δ-covering set."""

from dataclasses import dataclass, fields
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from harness.domain.rejection import TooSmallToSample
from harness.safe_sets.grid import Grid
from harness.safe_sets.safe_set import CENTROIDS, CRITICAL_CENTROIDS, SafeSet, Sampler
from harness.storage.codec import stored

if TYPE_CHECKING:
    from harness.safe_sets.neighbourhoods import Neighbourhoods


@stored("cover-set")
@dataclass(frozen=True, eq=False, repr=False)
class CoverSet(SafeSet):
    """Cells of a grid, and cells of the same size around states that runs were seen to reach.

    Runs start only at centroids, the centres of the cells. A cell is critical if it is near an
    excluded one.
    """

    grid: Grid
    cells: np.ndarray  # mask of the grid cells in the cover
    critical_cells: np.ndarray  # mask of those within `critical_distance` of excluded ones
    explored: np.ndarray  # (k, d) off-grid centroids; all lie in excluded cells, so are critical
    pruned: np.ndarray  # (j, d) centroids from which a run failed

    reach: ClassVar[float] = 1.0  # of an explored cell, in half-widths

    def centroids(self) -> np.ndarray:
        return np.concatenate([self.grid.centroids(np.flatnonzero(self.cells)), self.explored])

    def start_distributions(self) -> dict[str, Sampler]:
        critical = self.critical_cells.sum()
        if critical == self.cells.sum() or critical + len(self.explored) == 0:
            return {CENTROIDS: self._centroid_sampler(self.cells)}
        return {
            CRITICAL_CENTROIDS: self._centroid_sampler(self.critical_cells),
            CENTROIDS: self._centroid_sampler(self.cells),
        }

    def is_left_at(self, states: np.ndarray) -> np.ndarray:
        left = ~self.cells[self.grid.cells_at(states)]
        if len(self.explored):
            left[left] = ~self._explored.contains(states[left], self.reach)
        return left

    def left_along(self, states: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """`is_left_at` for the first `lengths` states of runs (steps, d, runs) -> (steps, runs)."""
        return self._explored.left_along(states, lengths, self.cells, self.reach)

    def _holds(self, states: np.ndarray) -> np.ndarray:
        held = ~self.is_left_at(states)
        # An explored cell may lie over a start that is known to fail. That start is never safe.
        if len(self.explored):
            held[held] = ~self._pruned.contains(states[held], reach=1e-9)
        return held

    def _centroid_sampler(self, mask: np.ndarray) -> Sampler:
        listed = cache(partial(np.flatnonzero, mask))

        def sample(rng: np.random.Generator, count: int) -> np.ndarray:
            cells = listed()
            if not (total := len(cells) + len(self.explored)):
                raise TooSmallToSample("the set is empty")
            picks = rng.integers(total, size=count)
            on_grid = picks < len(cells)
            starts = np.empty((count, self.domain.dimensions))
            starts[on_grid] = self.grid.centroids(cells[picks[on_grid]])
            starts[~on_grid] = self.explored[picks[~on_grid] - len(cells)]
            return starts

        return sample

    @cached_property
    def _explored(self) -> "Neighbourhoods":
        return index_points(self.grid, self.explored)

    @cached_property
    def _pruned(self) -> "Neighbourhoods":
        return index_points(self.grid, self.pruned)


@stored("cover-core")
@dataclass(frozen=True, eq=False, repr=False)
class CoverCore(CoverSet):
    """A cover with its explored cells shrunk. A run that leaves this gets a new cell.

    Full-size cells that barely touch leave thin gaps between them. Runs fall into those so seldom
    that closing them all would take millions. Placing cells by their smaller cores makes them
    overlap, which leaves almost no gaps.
    """

    reach: ClassVar[float] = 0.7

    @classmethod
    def of(cls, cover: CoverSet) -> "CoverCore":
        core = cls(*(getattr(cover, field.name) for field in fields(cover)))
        vars(core)["_explored"] = cover._explored  # one index serves both
        return core


def index_points(grid: Grid, points: np.ndarray) -> "Neighbourhoods":
    from harness.safe_sets.neighbourhoods import Neighbourhoods  # numba is slow to import

    return Neighbourhoods(grid, points)
