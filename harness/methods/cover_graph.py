"""A cover under construction: Algorithm 2's graph, with pruning, exploration and refinement."""

from collections.abc import Callable, Iterable

import numpy as np

from harness.execution.request import Outcomes
from harness.safe_sets.cover_set import CoverCore, CoverSet, index_points
from harness.safe_sets.grid import Grid

Test = Callable[[np.ndarray], np.ndarray]


class CoverGraph:
    """Off-grid centroids are keyed by bytes. Each has an edge from the start that found it."""

    _frozen: CoverSet | None  # caches, dropped when the cover changes
    _critical: np.ndarray | None

    def __init__(self, grid: Grid, initially: Test, critical_distance: float) -> None:
        self._initially, self._critical_distance = initially, critical_distance
        self._pruned: dict[bytes, None] = {}  # starts that failed, in the order found
        self._lay(grid, initially)

    def freeze(self) -> CoverSet:
        if self._frozen is None:
            grid, faces = self.grid, self.grid.domain.outside == "unsafe"
            if self._critical is None:
                near = grid.near(~self._cells, self._critical_distance, faces=faces)
                self._critical = self._cells & near
            points = self._points(self._parents), self._points(self._pruned)
            self._frozen = CoverSet(grid.domain, grid, self._cells.copy(), self._critical, *points)
        return self._frozen

    @property
    def centroid_count(self) -> int:
        return int(self._cells.sum()) + len(self._parents)

    @property
    def explored_count(self) -> int:
        return len(self._parents)

    @property
    def excluded_share(self) -> float:
        """The fraction excluded, of the grid cells whose centres are outside the failure set."""
        return 1 - int(self._cells.sum()) / max(self._admitted, 1)

    def update(self, outcomes: Outcomes) -> None:
        self._prune(outcomes.starts[outcomes.failed])
        if len(outcomes.exits):
            self._explore(outcomes.starts, outcomes.exit_runs, outcomes.exits)

    def refine(self, grid: Grid) -> None:
        """Cover the present set with a finer grid (Algorithm 1, line 5).

        Exploration alone cannot win back states that no run reaches, so the excluded cells that
        border the set get another chance too, except where they hold a failing start.
        """
        if grid is self.grid:
            return
        cover, coarse = self.freeze(), self.grid
        retried = coarse.near(self._cells, 0.0) if self._cells.any() else ~self._cells

        def carried_over(states: np.ndarray) -> np.ndarray:
            kept = ~cover.is_left_at(states)
            doubtful = ~kept & retried[coarse.cells_at(states)]
            kept[doubtful] = self._initially(states[doubtful])
            return kept

        self._lay(grid, carried_over)
        self._cells[grid.cells_at(cover.pruned)] = False

    def _lay(self, grid: Grid, wanted: Test) -> None:
        self.grid, self._admitted, masks = grid, 0, []
        for centroids in grid.all_centroids():
            mask = grid.domain.admits(centroids)
            self._admitted += int(mask.sum())
            mask[mask] = wanted(centroids[mask])
            masks.append(mask)
        self._cells = np.concatenate(masks)
        self._parents: dict[bytes, bytes] = {}
        self._frozen = self._critical = None

    def _prune(self, starts: np.ndarray) -> None:
        """Remove each start, and every centroid with a path of edges to it."""
        removed = []
        for start in starts:
            key: bytes | None = start.tobytes()
            while key is not None and key not in self._pruned:
                self._pruned[key] = None
                removed.append(key)
                key = self._parents.pop(key, None)
        if removed:
            points = self._points(removed)
            cells = self.grid.cells_at(points)
            self._cells[cells[(self.grid.centroids(cells) == points).all(axis=1)]] = False
            self._frozen = self._critical = None

    def _explore(self, starts: np.ndarray, runs: np.ndarray, exits: np.ndarray) -> None:
        """Make centroids of `exits` until all are covered. `runs` says whose each one is."""
        self._frozen = None
        while len(runs):
            firsts = np.flatnonzero(np.diff(runs, prepend=-1))  # they come run after run
            # One to a cell in each pass, or runs side by side would each add much the same cell.
            _, distinct = np.unique(self.grid.cells_at(exits[firsts]), return_index=True)
            added, doomed = [], []
            for index in firsts[distinct]:
                start, key = starts[runs[index]], exits[index].tobytes()
                if key in self._pruned or start.tobytes() in self._pruned:
                    doomed.append(runs[index])
                else:
                    self._parents[key] = start.tobytes()
                    added.append(index)
            self._prune(starts[doomed])
            covered = index_points(self.grid, exits[added]).contains(exits, CoverCore.reach)
            left = np.flatnonzero(~covered & ~np.isin(runs, doomed))
            runs, exits = runs[left], exits.take(left, axis=0)

    def _points(self, keys: Iterable[bytes]) -> np.ndarray:
        return np.frombuffer(b"".join(keys)).reshape(-1, self.grid.domain.dimensions)
