"""The measures that are taken before each run, so that it does not depend on earlier runs."""

from dataclasses import dataclass

import numpy as np

from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.seeding import seed_global_generators


@dataclass(frozen=True)
class Isolation:
    """Which measures to take. The defaults apply if the check before the job is skipped.

    Each measure costs time or has side effects, so the check chooses the fewest that make runs
    repeatable.

    Attributes:
        restore: How much of the subject's and the tester's hidden state is restored.
        side_by_side: Whether several runs may be stepped together as a batch.
        new_environments: Whether each run gets a newly constructed environment.
        reseeds_environment: Whether to seed the environment's random generators that
            `reset(seed=...)` does not reach.
        reseeds_after_reset: Whether to seed the global generators again after `reset`, because it
            sets them to a fixed seed.
        compares_large_data: Whether large arrays and containers are compared before each run,
            rather than once for each task.
    """

    restore: Restore = Restore.LISTS
    side_by_side: bool = True
    new_environments: bool = False
    reseeds_environment: bool = False
    reseeds_after_reset: bool = False
    compares_large_data: bool = True

    def seed_controller(self, hidden_state: HiddenState, seed: int, stream: int) -> None:
        hidden_state.reseed(seed, stream)

    def seed_globals(self, seed: int) -> None:
        seed_global_generators(seed)


class Format1Isolation(Isolation):
    """Seeds as release 0265919 did, so that the runs that it stored can be replayed."""

    def seed_controller(self, hidden_state: HiddenState, seed: int, stream: int) -> None:
        pass

    def seed_globals(self, seed: int) -> None:
        super().seed_globals(seed)
        np.random.seed(seed)
