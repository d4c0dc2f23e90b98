"""Keeps pairs independent of each other, while the two runs of a pair share their noise.

A batch that draws from one generator deals its numbers out anew whenever a run ends. Once the
versions' runs end at different steps, one pair's old run has the noise of another pair's new run.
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

_SAME = 1e-6  # of each dimension's range: a place in a batch can change how a sum is rounded
_ONE_AT_A_TIME = advice(
    "one pair at a time",
    "Runs were made one at a time, which is slower, so that each pair could share its noise: in a "
    "batch, a run's noise depends on the other runs. With share_noise=False they stay in batches, "
    "and more pairs are needed.",
)


def ensure_independent_pairs(runners: Iterable[Runner], tester: str) -> EarlierWork:
    """Have runs made singly if a batch would mix their noise. Returns what finding out took."""
    runners, runs = list(runners), 0
    for runner in runners:
        if runner.simulator.batch_size(tester) == 1:
            continue
        try:
            is_mixed, made = runner.call(_batch_mixes_noise, tester)
        except WorkerLost:  # which is for the job's own runs to meet
            is_mixed, made = True, 0
        runs += made
        if is_mixed:
            for isolation in (each.simulator.isolation for each in runners):
                isolation[tester] = unbatched(isolation.get(tester, Isolation()))
            return EarlierWork({tester: runs}, [_ONE_AT_A_TIME])
    return EarlierWork({tester: runs})


def _batch_mixes_noise(simulator: Simulator, tester: str) -> tuple[bool, int]:
    """Whether the same runs come out differently in other places, and beside other runs."""
    if planner_in(simulator.testers[tester]):  # it draws the plans of a batch together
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
