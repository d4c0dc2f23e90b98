"""Assigns runs to the copies of a vector environment.

A vector environment always steps a fixed number of copies, called slots here. A run can only be
repeated later if it gets the same random numbers, which may depend on the slot that it is in.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Slots:
    """Decides which slot each run takes, and which seed the vector environment is reset with.

    If each copy takes its own seed, a run may go in any slot. If one seed serves all of the copies,
    the slot is derived from the run's seed, so that a replay uses the same slot.

    If that one seed also draws the starts (`starts="reset"`), then the runs with seeds `k * count`
    to `(k + 1) * count - 1` all come from the reset with seed `k * count`. Only runs from the same
    reset can share a batch.
    """

    count: int
    has_own_seeds: bool  # each copy's random numbers depend only on its own seed
    starts_are_seeds: bool

    @property
    def share_their_reset(self) -> bool:
        """Whether one seeded reset draws the starts of all of the copies."""
        return self.starts_are_seeds and not self.has_own_seeds

    def largest_batch(self, room: int) -> int:
        """How many runs to pass to `groups` at once, if there is `room` for that many.

        Runs from the same reset may be far apart in a request, so in that case it is as many as
        possible.
        """
        whole = room - room % self.count or room
        return whole if self.share_their_reset else min(whole, self.count)

    def groups(self, seeds: np.ndarray) -> list[np.ndarray]:
        """Split runs into groups that can be made at the same time. Returns their indices."""
        if not self.share_their_reset:
            return np.split(np.arange(len(seeds)), range(self.count, len(seeds), self.count))
        order = np.argsort(seeds, kind="stable")
        ordered = seeds[order]
        repeat = np.arange(len(seeds)) - np.searchsorted(ordered, ordered)
        group = np.unique(ordered // self.count * len(seeds) + repeat, return_inverse=True)[1]
        return np.split(order[np.argsort(group, kind="stable")], np.bincount(group).cumsum()[:-1])

    def place(self, seeds: np.ndarray) -> tuple[np.ndarray, int | list[int]]:
        """The slot of each run in one group, and the seed or seeds to reset with."""
        first = int(seeds[0])
        if self.has_own_seeds:
            return np.arange(len(seeds)), np.resize(seeds, self.count).tolist()
        if self.starts_are_seeds:
            return seeds % self.count, first - first % self.count
        return (first + np.arange(len(seeds))) % self.count, first
