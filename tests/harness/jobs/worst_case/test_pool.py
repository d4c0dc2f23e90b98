"""A pool keeps, for each start, the run of whichever member did worst."""

import numpy as np

from harness.execution.request import Outcomes, Traces
from harness.jobs.worst_case.pool import _worse


def outcomes(failed, steps, returns):
    runs = len(failed)
    return Outcomes(
        starts=np.zeros((runs, 1)),
        failed=np.array(failed),
        crashed=np.zeros(runs, dtype=bool),
        ended_early=np.zeros(runs, dtype=bool),
        steps=np.array(steps),
        steps_outside=np.zeros(runs, dtype=int),
        exits=np.zeros((0, 1)),
        margins=np.full(runs, np.nan),
        traces=Traces.empty(),
        returns=np.array(returns, dtype=float),
    )


def test_each_start_keeps_the_length_and_the_return_of_its_worst_run():
    first = outcomes([False, True, False], steps=[9, 2, 9], returns=[1, 2, 3])
    second = outcomes([False, True], steps=[9, 4], returns=[10, 30])
    worst = _worse(first, np.array([0, 2]), second)
    assert worst.failed.tolist() == [False, True, True]
    assert worst.steps.tolist() == [9, 2, 4]
    assert worst.returns.tolist() == [1, 2, 30]
