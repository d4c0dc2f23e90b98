"""A generated system, given to the harness as a user would give it."""

from dataclasses import replace
from unittest import mock

import harness
from harness.execution.run_counter import RunCounter
from tests.reference import loop


def job_on(system, runs, seed):
    """Each run of an estimate, as (start, seed, run), and the estimate."""
    given = {key: value for key, value in system.arguments.items() if key not in system.left_out}
    arguments = {key: _in_harness_terms(value) for key, value in given.items()}
    if system.constructor:
        made = system.constructor(harness, arguments)
    else:
        made = harness.GymSystem(**arguments)
    seen = []
    with _recording_runs_in(seen):
        estimate = harness.estimate(made, system.tester, runs=runs, seed=seed, **system.options)
    return seen, estimate


def _in_harness_terms(value):
    if isinstance(value, loop.Boxes | loop.Ball):
        return getattr(harness, type(value).__name__)(*value)
    if isinstance(value, dict):
        return {key: _in_harness_terms(part) for key, part in value.items()}
    return value.formula if isinstance(value, loop.Requirement) else value


def _recording_runs_in(seen):
    """The only use of the harness's insides, since no public result keeps the runs that pass."""

    def ask(counter, request):
        outcomes = yield replace(request, keep_traces=True, keep_passing=True)
        traces = map(outcomes.traces.run, range(len(outcomes.traces)))
        for index, start in enumerate(request.starts):
            if outcomes.crashed[index] and outcomes.failed[index]:
                run = loop.Run("broke")
            else:
                otherwise = "ended early" if outcomes.ended_early[index] else "passed"
                run = loop.Run("failed" if outcomes.failed[index] else otherwise, *next(traces))
            seen.append((start, int(request.seeds[index]), run))
        return outcomes

    return mock.patch.object(RunCounter, "_ask", ask)
