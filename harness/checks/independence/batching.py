"""Decides whether a job's runs may be stepped side by side in batches.

Batches are faster, but the runs in a batch are independent only if they share no hidden state and
no random draws. If they do, the job makes its runs one at a time, and a note says why.
"""

from dataclasses import replace

import numpy as np

from harness.checks.independence.shared_draws import draws_once_for_a_batch
from harness.checks.independence.trial_runs import RUNS, TrialRuns, named
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes, Traces
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import Observation
from harness.utils.notes import Note, advice


def one_at_a_time(why: str | None) -> list[Note]:
    """The note that says why runs were not batched. It is empty if there is no such reason."""
    text = f"Runs were made one at a time, which is slower, because {why}."
    return [advice("one run at a time", text, why=why)] if why else []


def state_changed_in_runs(trial: TrialRuns, level: Restore) -> list[str]:
    """The names of the hidden state that the latest runs changed, apart from logs.

    Counters are included even if `level` does not restore them. A step counter that is reset for
    each run does no harm between runs, but the runs of a batch would all share it.
    """

    def changed(level: Restore) -> list[str]:
        return trial.simulator.controllers.unbatchable_state(trial.tester, level)

    logs = set(changed(Restore.LISTS)) - set(changed(level))
    return [name for name in changed(max(level, Restore.COUNTERS)) if name not in logs]


def why_not_in_batches(
    trial: TrialRuns, isolation: Isolation, runs: list[Outcomes] | None, changed_state: list[str]
) -> str | None:
    """The reason why runs must be made one at a time, or None if there is none.

    `runs` are the trial runs, if they are repeatable. `changed_state` is what
    `state_changed_in_runs` returned just after they were made.
    """
    simulator, together = trial.simulator, replace(isolation, side_by_side=True)
    simulator.isolation[trial.tester] = together
    if simulator.batch_size(trial.tester) == 1:
        return None  # there would be no batches anyway
    is_native = simulator.system.native_batch is not None
    plainest = Isolation(isolation.restore, side_by_side=is_native)
    if changed_state:
        return f"{named(changed_state)} changes during a run"
    if isolation != replace(plainest, compares_large_data=isolation.compares_large_data):
        return "the environment carries something from run to run"
    if draws_once_for_a_batch(
        simulator, trial.tester, _observations_of_a_run(trial, isolation, runs)
    ):
        return f"tester '{trial.tester}' draws one random number for a whole batch"
    if runs and is_native and _batch_draws_once(trial, together):
        return "the environment's batch draws one random number for all of its runs"
    if runs and not is_native and not _copies_are_independent(trial, together, runs):
        return "copies of the environment share a random generator or other state"
    return None


def _batch_draws_once(trial: TrialRuns, isolation: Isolation) -> bool:
    """Whether the environment's own batch gives all of its runs the same noise.

    One run is repeated twice in each of two batches, with four different seeds. The noise is shared
    if the two runs of each batch are identical, and the batches differ.
    """
    if trial.simulator.system.domain.starts_are_seeds:  # this was tested when the system was built
        return False
    (one,) = trial.run(isolation, [trial.request(trial.starts[:1], trial.seeds[0])])
    if not len(one.traces):
        return False
    pairs = []
    for seeds in (trial.seeds[:2], trial.seeds[2:4]):
        twice = replace(Traces.join([one.traces] * 2), seeds=seeds)
        pairs.append(trial.scripted(isolation, twice))
    alike = all(
        pair.failed[0] == pair.failed[1]
        and np.array_equal(pair.traces.run(0)[0], pair.traces.run(1)[0])
        for pair in pairs
    )
    return alike and not trial.agree(pairs[:1], pairs[1:])


def _copies_are_independent(trial: TrialRuns, isolation: Isolation, runs: list[Outcomes]) -> bool:
    """Whether runs that were made one at a time are the same when they are made side by side."""
    some = Outcomes.join(runs[: RUNS // 2])
    return bool(some.crashed.any()) or trial.agree([some], [trial.scripted(isolation, some.traces)])


def _observations_of_a_run(
    trial: TrialRuns, isolation: Isolation, runs: list[Outcomes] | None
) -> list[Observation]:
    """What a tester sees along one run."""
    system = trial.simulator.system
    if system.native_batch and not system.slots:  # such a batch's observations are its states
        traces = Outcomes.join(runs).traces if runs else None
        return list(traces.run(int(traces.steps.argmax()))[0][:-1] if traces else trial.starts[:1])
    return trial.idle_observations(isolation, trial.starts[0])
