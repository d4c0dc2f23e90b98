"""Gives generic attackers a short try at the set that the testers agree on.

Testers may agree only because all of them are weak, and this can show it.
"""

import numpy as np

from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.execution.simulator import Simulator
from harness.jobs.consensus.cross_check import CrossCheck
from harness.jobs.estimate.estimate import count_failures
from harness.methods.method import MethodSettings
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.testers.attackers import BangBang, UniformActions
from harness.simulation.testers.planner import Planner
from harness.simulation.testers.protocol import has_shield
from harness.stats import beta_division
from harness.stats.intervals import Rate
from harness.stats.zero_failures import runs_needed
from harness.utils.seeding import stream

AGREED = "the agreed set"
_PLANNING_FRACTION = 0.25  # the planner gets this many runs for each that the comparison took
_PLANNER_TRIES, _PLANNER_STARTS = 32, (50, 2000)
_MAX_RUNS = 20_000


def challenge(
    simulator: Simulator, agreed: SafeSet, settings: MethodSettings, tolerance: float, runs: int
) -> Job[tuple[list[CrossCheck], int]]:
    """Each attacker's failure rate on the set, and the runs made. The comparison took `runs`."""
    host = max(simulator.testers, key=simulator.batch_size)
    shielded = all(map(has_shield, simulator.testers.values()))
    (distribution, sample), *_ = agreed.start_distributions().items()
    each = min(2 * runs_needed(tolerance, settings.beta), _MAX_RUNS)
    planned = int(np.clip(_PLANNING_FRACTION * runs / _PLANNER_TRIES, *_PLANNER_STARTS))
    attackers = [
        (UniformActions(), each),
        (BangBang(), each),
        (Planner(tries=_PLANNER_TRIES), planned),
    ]
    checks, made = [], 0
    for attacker, count in attackers:
        counter = RunCounter(
            host,
            agreed.domain,
            stream(settings.seed, "challenge", attacker.name),
            counterexample_mb=settings.counterexample_mb / 16,
            stand_in=attacker.for_system(simulator.system),
            shielded=shielded,
            is_optional=True,
            label=f"{attacker.name}: challenging {AGREED}",
        )
        failures = yield from count_failures(sample, count, counter, "")
        beta = beta_division.for_each_of(settings.beta, len(attackers))
        rates = {distribution: Rate.from_counts(failures, count, beta)}
        name = attacker.name + ", shielded" * shielded
        checks.append(CrossCheck(AGREED, name, rates, tolerance, counter.counterexamples()))
        made += counter.runs + counter.planning_runs
    return checks, made
