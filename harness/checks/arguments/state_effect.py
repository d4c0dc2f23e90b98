"""Refuses a `set_state` that writes to a place which the simulator never reads.

The state then reads back correctly, but every run begins wherever `reset` put it, and the job would
certify starts that it never tested.
"""

import numpy as np

from harness.checks.independence.trial_runs import TrialRuns
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes
from harness.simulation.observations import numbers
from harness.utils.errors import InputError


def refuse_state_without_effect(trial: TrialRuns, isolation: Isolation, runs: Outcomes) -> None:
    """Examine a state that stayed constant in every trial run.

    That is legitimate if it holds the parameters of a scenario. It is refused if two different
    starts give different first observations, but exactly the same observations from then on.
    """
    traces = runs.traces
    still = np.repeat(traces.starts, traces.steps, axis=0)
    if len(traces) < 2 or runs.failed.any() or not np.allclose(traces.states, still):
        return
    seen = [
        list(map(numbers, trial.idle_observations(isolation, start))) for start in traces.starts[:2]
    ]
    first, second = (np.concatenate([np.empty(0), *each[1:]]) for each in seen)
    if not np.array_equal(seen[0][0], seen[1][0]) and len(first) and np.array_equal(first, second):
        raise InputError(
            "the state reads back as it was set, but it never moves and has no effect on what the "
            "environment observes. It is probably being written to a wrapper: set_state and "
            "get_state must use env.unwrapped."
        )
