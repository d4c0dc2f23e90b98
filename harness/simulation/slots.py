"""Where runs go in a vector environment, which steps a fixed number of copies."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Slots:
    """Where one seed serves all the copies, a run's seed also says which copy it is in.

    If that seed gives the starts too, seeds `k * count` to `(k + 1) * count - 1` are the runs of
    one reset. So each can be made again, though only beside others of the same reset.
    """

    count: int
    has_own_seeds: bool  # each copy follows a seed of its own, and nothing else
    starts_are_seeds: bool

    @property
    def share_their_reset(self) -> bool:
        return self.starts_are_seeds and not self.has_own_seeds

    def largest_batch(self, room: int) -> int:
        """Runs that share a reset may be far apart in a request, so many are looked at together."""
        whole = room - room % self.count or room
        return whole if self.share_their_reset else min(whole, self.count)

    def groups(self, seeds: np.ndarray) -> list[np.ndarray]:
        """The runs, by index, that can be made at the same time."""
        if not self.share_their_reset:
            return np.split(np.arange(len(seeds)), range(self.count, len(seeds), self.count))
        order = np.argsort(seeds, kind="stable")
        ordered = seeds[order]
        repeat = np.arange(len(seeds)) - np.searchsorted(ordered, ordered)
        group = np.unique(ordered // self.count * len(seeds) + repeat, return_inverse=True)[1]
        return np.split(order[np.argsort(group, kind="stable")], np.bincount(group).cumsum()[:-1])

    def place(self, seeds: np.ndarray) -> tuple[np.ndarray, int | list[int]]:
        """The copy that each run of one group is in, and what to seed the reset with."""
        first = int(seeds[0])
        if self.has_own_seeds:
            return np.arange(len(seeds)), np.resize(seeds, self.count).tolist()
        if self.starts_are_seeds:
            return seeds % self.count, first - first % self.count
        return (first + np.arange(len(seeds))) % self.count, first
