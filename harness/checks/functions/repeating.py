"""The checks of a system that is a function. They only repeat runs, and compare the answers."""

from collections.abc import Iterator

import numpy as np

from harness.checks.after_job import AfterJob
from harness.checks.before_job import NEVER_REPEAT, CheckResult
from harness.checks.functions.folder_check import Answers, keep_answers
from harness.checks.functions.in_workers import doubts_about_workers
from harness.checks.independence.trial_runs import TrialRuns
from harness.execution.function_simulator import FunctionSimulator
from harness.execution.isolation import Isolation
from harness.execution.options import Execution
from harness.execution.request import Outcomes, Request, Traces
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.storage.job_folder import JobFolder
from harness.utils.notes import Note, assumption, caveat

IGNORES_SEED = assumption(
    NEVER_REPEAT.topic,
    "The function gave different answers for the same start and seed, so replays will differ. "
    "The independence of its runs is assumed. That is wrong if it keeps hidden state between "
    "calls, or if its simulator begins from the same fixed seed in every worker or resumed job.",
)
_SEED_UNTESTED = assumption(
    "seed-untested",
    "The function never reported a failure, so it could not be seen whether it uses its start and "
    "its seed. The independence of its runs is assumed.",
)
_ZERO_OR_ONE = caveat(
    "margin-is-0-or-1",
    "The margin was always 0 or 1 in the trial runs, and 0 was counted as the failure. If the "
    "function returns 1 for a failure, give it as `failed`.",
)
_SAME_MARGIN = caveat(
    "same-margin",
    "The function returned the same margin in every trial run, so it may be ignoring its start "
    "and its seed. If it is, all of the runs are one and the same run.",
)
_RUNS_AFTER_THE_JOB = 4
_KEPT_FAILURES, _KEPT_PASSES = 8, 32  # of a job's first runs, to compare a later function with


def assumptions_of_function(runner: Runner, execution: Execution) -> Iterator[Note]:
    simulator = runner.simulator
    assert isinstance(simulator, FunctionSimulator)
    yield from simulator.system.notes
    yield from simulator.system.domain.distribution.notes
    if execution.uses_workers:
        yield from doubts_about_workers(runner, simulator.code)


def check_function(simulator: Simulator, tester: str, job: str) -> CheckResult:
    """Make a few runs twice, the second time in the opposite order."""
    trial = TrialRuns(simulator, tester, job)
    request = trial.request(trial.starts, trial.seeds)
    first = simulator.answer(request)
    backwards = [simulator.answer(request.part(n, n + 1)) for n in reversed(range(len(request)))]
    notes, runs = list(_doubts_about(first.margins[~first.crashed])), 2 * len(request)
    if Answers.of(request, first).differ_from(Outcomes.join(backwards[::-1])).any():
        return CheckResult(Isolation(), runs, [*notes, IGNORES_SEED], None, False, None)
    return CheckResult(Isolation(), runs + _RUNS_AFTER_THE_JOB, notes, first, False, None)


class AfterFunctionJob(AfterJob):
    """Repeats the job's first failures. If failure is rare, only they show an ignored seed."""

    def __init__(self, runner: Runner, checked: dict[str, CheckResult], scope: str) -> None:
        super().__init__(runner, checked, scope)
        references = {name: each.reference for name, each in checked.items()}
        self._kept = {name: Answers.stored_in(runs) for name, runs in references.items() if runs}
        runner.on_outcomes = self._keep_the_first

    def _keep_the_first(self, request: Request, outcomes: Outcomes) -> None:
        if (kept := self._kept.get(request.tester)) is not None:
            both = kept.joined(Answers.of(request, outcomes).where(~outcomes.crashed))
            failures, passes = np.flatnonzero(both.failed), np.flatnonzero(~both.failed)
            rows = np.r_[failures[:_KEPT_FAILURES], passes[:_KEPT_PASSES]]
            self._kept[request.tester] = both.where(rows)

    def _check_again(self, folder: JobFolder | None) -> list[Note]:
        notes = []
        for tester, kept in self._kept.items():
            repeats = not len(kept.first(_RUNS_AFTER_THE_JOB).changed(self._runner, tester))
            notes += [] if repeats else [IGNORES_SEED]
            if folder is not None:
                keep_answers(folder, self._scope, tester, kept if repeats else None)
        answers = self._kept.values()
        if answers and not any(each.tell_runs_apart for each in answers):
            return notes or [_SEED_UNTESTED]
        return notes


def failures_of_function_differ(
    runner: Runner, checked: dict[str, CheckResult], failures: list[Traces], **_: bool
) -> bool:
    """Whether none of these runs fails now, although the function was seen to follow its seed."""
    runs = Traces.join(failures).first(_RUNS_AFTER_THE_JOB)
    return len(runs) > 0 and any(
        not runner.answer_uncounted(Request(tester, runs.starts, runs.seeds)).failed.any()
        for tester, each in checked.items()
        if each.reference and Answers.stored_in(each.reference).tell_runs_apart
    )


def _doubts_about(margins: np.ndarray) -> Iterator[Note]:
    if len(margins) > 1 and np.isin(margins, (0, 1)).all():
        yield _ZERO_OR_ONE
    elif len(margins) > 1 and np.ptp(margins) == 0:
        yield _SAME_MARGIN
