"""The evidence that a folder keeps about its system, and how stored runs are played back.

A digest of the code cannot see a change in a data file or in an outside simulator. So a folder also
keeps some runs, which must come out the same before its result is reused.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.checks.check_result import CheckResult
from harness.checks.independence.trial_runs import TrialRuns, unbatched
from harness.execution.isolation import Format1Isolation
from harness.execution.request import Outcomes, Traces
from harness.execution.simulator import Simulator
from harness.storage.codec import added_later, stored
from harness.utils.fingerprint import fingerprint

_SAME = 1e-5  # of each dimension's range, to allow for another processor's rounding
_FAILING_RUNS = 8


@stored("reference")
@dataclass(frozen=True, eq=False)
class Reference:
    """What a folder keeps about its system and testers, to detect a later change in them."""

    runs: dict[str, Outcomes]  # the trial runs of each tester whose runs are repeatable
    digest: str  # from `thorough_digest`; it is compared if a tester has no such runs
    # Whether `compare` seeded its pairs with the digest. Older releases did not.
    digest_seeds_pairs: bool = added_later(False)

    def differs_from(self, other: Self, simulator: Simulator) -> bool:
        tolerance = _SAME * simulator.system.domain.scale
        if self.runs.keys() != other.runs.keys():
            return True
        if self.runs.keys() != simulator.testers.keys() and self.digest != other.digest:
            return True
        pairs = ((runs, other.runs[tester]) for tester, runs in self.runs.items())
        return not all(_agree(this, that, tolerance) for this, that in pairs)


def thorough_digest(simulator: Simulator) -> str:
    """A digest of the code and data of the system and testers, private attributes included."""
    system = simulator.system
    return fingerprint([system.subject, system.code, simulator.testers], thorough=True)


def failing_runs_differ(
    simulator: Simulator,
    tester: str,
    checked: CheckResult,
    stored: list[Traces],
    is_format_1: bool,
    all_failed: bool,
) -> bool:
    """Play back a few stored failing runs, and return whether they have changed.

    They can reveal a change near the failure set, which the trial runs may never reach. A
    difference counts only if playing back actions is exact for this system, which is tested on the
    trial runs. Unless `all_failed`, some stored runs may be passes, so only their states are
    compared.
    """
    stored = [traces for traces in stored if len(traces)]
    if checked.reference is None or not stored or simulator.system.batch_shares_noise:
        return False
    trial, reference = TrialRuns(simulator, tester), checked.reference.traces.first(4)
    isolation = unbatched(checked.isolation)
    if is_format_1:
        isolation = Format1Isolation(**vars(isolation))
    tolerance = _SAME * simulator.system.domain.scale

    def plays_back(traces: Traces, must_fail: bool = False) -> bool:
        again = trial.scripted(isolation, traces)
        is_same = again.traces.agree_with(traces, tolerance)
        return bool(again.crashed.any() or (is_same and (again.failed.all() or not must_fail)))

    each = -(-_FAILING_RUNS // len(stored))
    failures = Traces.join([traces.first(each) for traces in stored]).first(_FAILING_RUNS)
    try:
        return not plays_back(failures, all_failed) and plays_back(reference)
    finally:
        simulator.discard_environments()


def _agree(this: Outcomes, that: Outcomes, tolerance: np.ndarray) -> bool:
    both = ~this.crashed & ~that.crashed  # a run that broke has no trace to compare
    these, those = (each.traces.select(both[~each.crashed]) for each in (this, that))
    return np.array_equal(this.failed[both], that.failed[both]) and these.agree_with(
        those, tolerance
    )
