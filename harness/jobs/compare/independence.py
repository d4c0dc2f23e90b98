"""Keeps pairs independent of each other, while the two runs within a pair share their noise.

Suppose that a batch draws the noise for all of its runs from one generator. Which numbers a run
gets then depends on how many other runs are still going. Runs end at different steps in the two
versions, so one pair's old run could get the noise of another pair's new run, and the pairs would
be correlated.
"""

from collections.abc import Iterable

import numpy as np

from harness.checks.independence.trial_runs import RUNS, TrialRuns, unbatched
from harness.execution.earlier_work import EarlierWork
from harness.execution.executors import WorkerLost
from harness.execution.isolation import Isolation
from harness.execution.planning import planner_in
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.utils.notes import advice
from harness.utils.seeding import global_generators_restored

_SAME = 1e-6  # of each dimension's range, since rounding can depend on a run's row in its batch
_ONE_AT_A_TIME = advice(
    "one pair at a time",
    "Runs were made one at a time, which is slower, so that each pair could share its noise: in a "
    "batch, a run's noise depends on the other runs. With share_noise=False they stay in batches, "
    "and more pairs are needed.",
)


def ensure_independent_pairs(runners: Iterable[Runner], tester: str) -> EarlierWork:
    """Make both versions run one at a time, if a batch of either would mix up the noise.

    Returns the number of runs that it took to find out, and a note if batching was turned off.
    """
    runners, runs = list(runners), 0
    for runner in runners:
        if runner.simulator.batch_size(tester) == 1:
            continue
        try:
            is_mixed, made = runner.call(_batch_mixes_noise, tester)
        except WorkerLost:  # assume the worst; the job's own runs will report the fault
            is_mixed, made = True, 0
        runs += made
        if is_mixed:
            for isolation in (each.simulator.isolation for each in runners):
                isolation[tester] = unbatched(isolation.get(tester, Isolation()))
            return EarlierWork({tester: runs}, [_ONE_AT_A_TIME])
    return EarlierWork({tester: runs})


def _batch_mixes_noise(simulator: Simulator, tester: str) -> tuple[bool, int]:
    """Whether runs change when they move to other rows of a batch, and how many runs were made."""
    if planner_in(simulator.testers[tester]):  # a planner draws a whole batch's plans at once
        return True, 0
    trial, isolation = TrialRuns(simulator, tester), simulator.isolation.get(tester, Isolation())
    order = np.arange(RUNS)
    orders = order[:-2], np.roll(order, -1)[:-2]
    requests = [trial.request(trial.starts[rows], trial.seeds[rows]) for rows in orders]
    with global_generators_restored():
        first, again = trial.run(isolation, requests)
    if first.crashed.any() or again.crashed.any():
        return True, trial.made
    same = first.traces.select(orders[0] > 0), again.traces.select(orders[1] < RUNS - 2)
    agree = same[0].agree_with(same[1], _SAME * simulator.system.domain.scale)
    return not (agree and np.array_equal(first.failed[1:], again.failed[:-1])), trial.made
