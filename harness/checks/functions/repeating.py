"""Checks the user's function before and after a job, by repeating runs and comparing answers.

The same start and seed should give the same answer. If they do not, the function has hidden state
or ignores its seed, and the result says that the independence of its runs is only assumed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harness.checks.after_job import AfterJob
from harness.checks.check_result import NEVER_REPEAT, CheckResult
from harness.checks.functions.folder_check import Answers, keep_answers
from harness.checks.functions.in_workers import doubts_about_workers
from harness.checks.functions.testers import doubts_about_testers
from harness.checks.independence.trial_runs import TrialRuns
from harness.execution.function_simulator import FunctionSimulator
from harness.execution.isolation import Isolation
from harness.execution.options import Execution
from harness.execution.request import Outcomes, Request, Traces
from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.storage.job_folder import JobFolder
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption, caveat
from harness.utils.seeding import run_seeds, stream

IGNORES_SEED = assumption(
    NEVER_REPEAT.topic,
    "The function gave different answers for the same start and seed, so replays will differ. "
    "The independence of its runs is assumed. That is wrong if it keeps hidden state between "
    "calls, or if its simulator begins from the same fixed seed in every worker or resumed job.",
).with_warning(
    "the function gave different answers for the same start and seed. If it keeps hidden state "
    "between calls, this result may be wrong."
)
_SEED_UNTESTED = assumption(
    "seed-untested",
    "The function never reported a failure, so it could not be seen whether it uses its start and "
    "its seed. The independence of its runs is assumed.",
)
_ZERO_OR_ONE = (
    "the margin was 0 or 1 in every trial run, so it looks like a flag, and a flag can be read in "
    "two ways. If 1 means that the run failed, give the function as failed=. If 0 means that it "
    "failed, give failed= a function that returns `margin <= 0`. If it is a distance that you "
    "clip at 0 and 1, return it without clipping"
)
_SEED_HAS_NO_EFFECT = assumption(
    "seed-without-effect",
    "The function gave the same answers when some runs were repeated with other seeds. That is "
    "as it should be if an episode has little or no randomness. Otherwise the function may be "
    "using a fixed seed in place of its argument, and then only one draw of the noise was tested.",
)
_SAME_MARGIN = caveat(
    "same-margin",
    "The function returned the same margin in every trial run, so it may be ignoring its start "
    "and its seed. If it is, all of the runs are one and the same run.",
).with_warning(
    "the margin was the same in every trial run, so the function may be ignoring its start and "
    "its seed."
)
_RUNS_AFTER_THE_JOB, _RUNS_WITH_OTHER_SEEDS = 4, 16
_MOST_OF_EACH_OUTCOME = 128  # failures and passes, among which the closest calls are looked for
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
    again = Outcomes.join(backwards[::-1])
    if Answers.of(request, first).differ_from(again).any():
        has_failed = bool(first.failed.any() or again.failed.any())
        return CheckResult(Isolation(), runs, [*notes, IGNORES_SEED], None, False, None, has_failed)
    return CheckResult(
        Isolation(), runs + _RUNS_AFTER_THE_JOB + _RUNS_WITH_OTHER_SEEDS, notes, first, False, None
    )


def with_other_seeds(answers: Answers) -> Answers:
    """Making these runs again shows whether the seed has any effect on the answer."""
    return replace(answers, seeds=run_seeds(stream(0, "other seeds"), len(answers)))


class AfterFunctionJob(AfterJob):
    """Repeats a few of the job's own runs, beginning with its failures.

    If failure is rare, the trial runs all pass whatever the seed, and so they look repeatable. Only
    repeating a failure can show that the seed is ignored.
    """

    def __init__(self, runner: Runner, checked: dict[str, CheckResult], scope: str) -> None:
        super().__init__(runner, checked, scope)
        references = {name: each.reference for name, each in checked.items()}
        self._kept = {name: Answers.stored_in(runs) for name, runs in references.items() if runs}
        self._failed_when_repeated = False
        runner.on_outcomes = self._keep_the_first

    def has_seen_failure(self, folder: JobFolder | None) -> bool:
        return self._failed_when_repeated or super().has_seen_failure(folder)

    def _differ(self, answers: Answers, tester: str) -> bool:
        """Whether any of these runs has another answer when it is made now, with this tester."""
        if not len(answers):
            return False
        again = self._runner.answer_uncounted(Request(tester, answers.starts, answers.seeds))
        self._failed_when_repeated |= bool(again.failed.any())
        return bool(answers.differ_from(again).any())

    def _keep_the_first(self, request: Request, outcomes: Outcomes) -> None:
        if (kept := self._kept.get(request.tester)) is not None:
            both = kept.joined(Answers.of(request, outcomes).where(~outcomes.crashed))
            most = _MOST_OF_EACH_OUTCOME
            self._kept[request.tester] = _first_of_each_outcome(both, most, most)

    def _check_again(self, folder: JobFolder | None) -> list[Note]:
        notes, seed_acts = [], False
        scale = self._runner.simulator.system.domain.scale
        few = {
            tester: _first_of_each_outcome(each, _KEPT_FAILURES, _KEPT_PASSES)
            for tester, each in self._kept.items()
        }
        for tester, kept in few.items():
            repeats = not self._differ(kept.first(_RUNS_AFTER_THE_JOB), tester)
            closest = _closest_calls(self._kept[tester], scale)
            seed_acts |= self._differ(with_other_seeds(closest), tester)
            notes += [] if repeats else [IGNORES_SEED]
            if folder is not None:
                keep_answers(folder, self._scope, tester, kept if repeats else None)
        answers = self._kept.values()
        simulator = self._runner.simulator
        assert isinstance(simulator, FunctionSimulator)
        if not notes and answers and not seed_acts:
            can_tell = any(each.tell_runs_apart for each in answers)
            notes.append(_SEED_HAS_NO_EFFECT if can_tell else _SEED_UNTESTED)
        return [*notes, *doubts_about_testers(simulator, few, self._differ)]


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


def _first_of_each_outcome(answers: Answers, failures: int, passes: int) -> Answers:
    failed, passed = np.flatnonzero(answers.failed), np.flatnonzero(~answers.failed)
    return answers.where(np.r_[failed[:failures], passed[:passes]])


def _closest_calls(answers: Answers, scale: np.ndarray) -> Answers:
    """The runs that start nearest to one with the other outcome, so noise could change theirs."""
    from scipy.spatial.distance import cdist  # slow to import

    if not len(answers):
        return answers
    starts = answers.starts / np.where(scale > 0, scale, 1)
    is_opposite = answers.failed[:, None] != answers.failed
    nearest = np.where(is_opposite, cdist(starts, starts), np.inf).min(axis=1)
    return answers.where(np.resize(nearest.argsort(kind="stable"), _RUNS_WITH_OTHER_SEEDS))


def _doubts_about(margins: np.ndarray) -> Iterator[Note]:
    if len(margins) > 1 and np.isin(margins, (0, 1)).all():
        raise InputError(_ZERO_OR_ONE)
    if len(margins) > 1 and np.ptp(margins) == 0:
        yield _SAME_MARGIN
