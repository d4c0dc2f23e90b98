"""A spatial index of cells that are centred off the grid."""

import numpy as np
from numba import njit

from harness.space.grid import Grid


class Neighbourhoods:
    """Points bucketed by grid cell. A query looks in its own cell, then only in those it nears.

    A k-d tree finds the nearest point where any would do, and took most of a study's time.
    """

    def __init__(self, grid: Grid, points: np.ndarray) -> None:
        self._grid = grid
        cells = grid.cells_at(points)
        order = np.argsort(cells, kind="stable")
        self._points = self._in_cells(points[order])
        self._occupied, firsts = np.unique(cells[order], return_index=True)
        self._bounds = np.append(firsts, len(points))
        self._shape = np.array(grid.shape)
        self._periodic = np.isin(np.arange(len(grid.shape)), grid.domain.periodic)

    def contains(self, states: np.ndarray, reach: float) -> np.ndarray:
        """Whether each state is within `reach` half-widths of a point; `reach` is at most 1."""
        index = self._points, self._occupied, self._bounds, self._shape, self._periodic
        return _any_within(self._in_cells(states), reach / 2, *index)

    def _in_cells(self, states: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((states - self._grid.domain.low) * (1 / self._grid.cell_width))


@njit(cache=True)
def _any_within(
    queries: np.ndarray,
    radius: float,
    points: np.ndarray,
    occupied: np.ndarray,
    bounds: np.ndarray,
    shape: np.ndarray,
    periodic: np.ndarray,
) -> np.ndarray:
    found = np.zeros(len(queries), dtype=np.bool_)
    hops = np.empty(len(shape), dtype=np.int64)  # from the query's cell to each neighbour it nears
    for i in range(len(queries)):
        home, stride, count = 0, 1, 0
        for dim in range(len(shape) - 1, -1, -1):
            own = min(max(int(queries[i, dim]), 0), shape[dim] - 1)
            offset = queries[i, dim] - own
            other = own - 1 if offset <= radius else own + 1 if offset >= 1 - radius else own
            other = other % shape[dim] if periodic[dim] else min(max(other, 0), shape[dim] - 1)
            if other != own:
                hops[count] = (other - own) * stride
                count += 1
            home += own * stride
            stride *= shape[dim]

        for chosen in range(2**count):
            cell = home
            for bit in range(count):
                cell += hops[bit] * (chosen >> bit & 1)
            bucket = np.searchsorted(occupied, cell)
            if bucket == len(occupied) or occupied[bucket] != cell:
                continue
            for j in range(bounds[bucket], bounds[bucket + 1]):
                furthest = 0.0
                for dim in range(len(shape)):
                    gap = abs(queries[i, dim] - points[j, dim])
                    furthest = max(furthest, min(gap, shape[dim] - gap) if periodic[dim] else gap)
                if furthest <= radius:
                    found[i] = True
                    break
            if found[i]:
                break
    return found
