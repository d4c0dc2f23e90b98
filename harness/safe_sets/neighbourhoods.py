"""A spatial index of cells that are centred off the grid."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numba import njit

from harness.safe_sets.grid import Grid, cell_along

_MAX_TABLE = 2**20  # cells; a larger grid uses binary search in place of a table
_TABLE_PER_POINT = 256
_STATES_FOR_A_THREAD = 50_000
# Numba does not notice a change in another file: after one, delete the cache of this one.
_cell_along = njit(inline="always")(cell_along)


class Neighbourhoods:
    """Points bucketed by grid cell. A query looks in its own cell, then only in those it nears.

    A k-d tree finds the nearest point where any would do, and took most of a study's time.
    """

    def __init__(self, grid: Grid, points: np.ndarray) -> None:
        self._grid, self._per_width = grid, 1 / grid.cell_width
        cells = grid.cells_at(points)
        points = self._in_cells(points)
        order = np.argsort(cells)
        cells = cells[order]
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        has_table = grid.size <= min(_MAX_TABLE, _TABLE_PER_POINT * len(points))
        table = np.full(grid.size * has_table, -1, dtype=np.int32)
        if has_table:
            table[cells[firsts]] = np.arange(len(firsts))
        periods = np.full(len(grid.shape), np.inf)
        periods[grid.domain.periodic] = np.array(grid.shape)[grid.domain.periodic]
        buckets = cells[firsts], np.append(firsts, len(points)), table
        self._index = points.take(order, axis=0), *buckets, np.array(grid.shape), periods

    def contains(self, states: np.ndarray, reach: float) -> np.ndarray:
        """Whether each state is within `reach` half-widths of a point; `reach` is at most 1."""
        return _any_within(self._in_cells(states), reach / 2, self._index)

    def left_along(
        self, states: np.ndarray, lengths: np.ndarray, cells: np.ndarray, reach: float
    ) -> np.ndarray:
        """States (steps, d, runs) -> (steps, runs): in none of `cells`, and near no point."""
        low = self._grid.domain.low
        left = np.zeros((len(states), len(lengths)), dtype=bool)
        cover = low, self._per_width, cells, reach / 2, self._index
        mark = partial(_mark_left, left, states, lengths, *cover)
        middle = len(states) // 3  # runs are outside the cells mostly early on
        if left.size < _STATES_FOR_A_THREAD:
            mark(0, len(states))
            return left
        with ThreadPoolExecutor(1) as thread:
            later = thread.submit(mark, middle, len(states))
            mark(0, middle)
        later.result()
        return left

    def _in_cells(self, states: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((states - self._grid.domain.low) * self._per_width)


@njit(cache=True, inline="always")
def _is_near(
    query: np.ndarray, radius: float, points: np.ndarray, j: int, periods: np.ndarray
) -> bool:
    is_far = False
    for dim in range(len(periods)):
        gap = abs(query[dim] - points[j, dim])
        is_far |= (gap > radius) & (periods[dim] - gap > radius)  # no branch to mispredict
    return not is_far


@njit(cache=True)
def _find(query: np.ndarray, radius: float, index: tuple, hops: np.ndarray) -> int:
    """A point within `radius` cells of the query, or -1. `hops` is scratch space."""
    points, occupied, bounds, table, shape, periods = index
    home, stride, count = 0, 1, 0
    for dim in range(len(shape) - 1, -1, -1):
        own = _cell_along(query[dim], shape[dim])
        offset = query[dim] - own
        other = own - 1 if offset <= radius else own + 1 if offset >= 1 - radius else own
        if not 0 <= other < shape[dim]:
            other = other % shape[dim] if periods[dim] < np.inf else own
        if other != own:
            hops[count] = (other - own) * stride  # from the query's cell to a neighbour it nears
            count += 1
        home += own * stride
        stride *= shape[dim]
    for chosen in range(1 << count):
        cell = home
        for bit in range(count):
            cell += hops[bit] * (chosen >> bit & 1)
        bucket = table[cell] if len(table) else np.searchsorted(occupied, cell)
        if 0 <= bucket < len(occupied) and occupied[bucket] == cell:
            for j in range(bounds[bucket], bounds[bucket + 1]):
                if _is_near(query, radius, points, j, periods):
                    return j
    return -1


@njit(cache=True)
def _any_within(queries: np.ndarray, radius: float, index: tuple) -> np.ndarray:
    found, hops = np.zeros(len(queries), dtype=np.bool_), np.empty(queries.shape[1], np.int64)
    for i in range(len(queries)):
        found[i] = _find(queries[i], radius, index, hops) >= 0
    return found


@njit(cache=True, nogil=True)
def _mark_left(
    left: np.ndarray,
    states: np.ndarray,
    lengths: np.ndarray,
    low: np.ndarray,
    per_width: np.ndarray,
    cells: np.ndarray,
    radius: float,
    index: tuple,
    first_step: int,
    last_step: int,
) -> None:
    """It is called for every state of every run, so it first tries the point last found near."""
    points, _, _, _, shape, periods = index
    runs, dims = len(lengths), len(shape)
    last_met = np.full(runs, -1)
    numbers, query, hops = np.empty(runs, np.int32), np.empty(dims), np.empty(dims, np.int64)
    for step in range(first_step, min(last_step, lengths.max())):
        numbers[:] = 0
        for dim in range(dims):
            row, first, scale = states[step, dim], low[dim], per_width[dim]
            count = np.int32(shape[dim])
            for run in range(runs):
                numbers[run] = numbers[run] * count + _cell_along((row[run] - first) * scale, count)
        for run in range(runs):
            if step >= lengths[run] or cells[numbers[run]]:
                continue
            for dim in range(dims):
                query[dim] = (states[step, dim, run] - low[dim]) * per_width[dim]
            if last_met[run] < 0 or not _is_near(query, radius, points, last_met[run], periods):
                last_met[run] = _find(query, radius, index, hops)
                left[step, run] = last_met[run] < 0
