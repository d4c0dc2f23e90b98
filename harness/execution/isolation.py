"""What is done so that each run begins from nothing."""

from dataclasses import dataclass

import numpy as np

from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.seeding import seed_global_generators


@dataclass(frozen=True)
class Isolation:
    """The check before a job chooses the least that will do. These defaults are for no check."""

    restore: Restore = Restore.LISTS  # of the subject's and the tester's memory
    side_by_side: bool = True  # whether runs may share a batch
    new_environments: bool = False  # one for each run
    reseeds_environment: bool = False  # the generators in it that `reset(seed=...)` misses
    reseeds_after_reset: bool = False  # the global generators, which its `reset` fixes
    compares_large_data: bool = (
        True  # whether large arrays and containers are compared for each run
    )

    def seed_controller(self, memory: HiddenState, seed: int, stream: int) -> None:
        memory.reseed(seed, stream)

    def seed_globals(self, seed: int) -> None:
        seed_global_generators(seed)


class Format1Isolation(Isolation):
    """Seeds as release 0265919 did, to replay the runs that it stored."""

    def seed_controller(self, memory: HiddenState, seed: int, stream: int) -> None:
        pass

    def seed_globals(self, seed: int) -> None:
        super().seed_globals(seed)
        np.random.seed(seed)
