"""What is done so that each run begins from nothing."""

from dataclasses import dataclass

from harness.freshness.snapshots import Restore


@dataclass(frozen=True)
class Isolation:
    """The check before a job chooses the least that will do. These defaults are for no check."""

    restore: Restore = Restore.LISTS  # of the subject's and the tester's memory
    side_by_side: bool = True  # whether runs may share a batch
    new_environments: bool = False  # one for each run
    reseeds_environment: bool = False  # the generators in it that `reset(seed=...)` misses
    reseeds_after_reset: bool = False  # the global generators, which its `reset` fixes
    as_format_1: bool = False  # seed as 0265919 did, to replay what it stored
