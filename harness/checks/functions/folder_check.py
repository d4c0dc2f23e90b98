"""Refuses to reuse a folder whose runs came from another function, by making some of them again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness.checks.check_result import CheckResult
from harness.checks.folders.reference import Reference
from harness.execution.function_simulator import outcomes_without_steps
from harness.execution.request import Outcomes, Request
from harness.execution.runner import Runner
from harness.storage.job_folder import ADVICE, JobFolder
from harness.utils.errors import InputError
from harness.utils.notes import Note, caveat

_NOT_COMPARED = caveat(
    "only-digest",
    "Stored runs were reused, because the function has the same code and data. They could not be "
    "repeated and compared, so a change in a file or program that it uses would be missed. If one "
    "has changed, begin again with overwrite.",
).with_warning("stored runs were reused, and could not be shown to be of the present system.")
_ONLY_ANSWERS = caveat(
    "only-answers-compared",
    "Stored runs were reused, because the function has the same code and data, and gave the same "
    "True or False on a few runs that were repeated. That can miss a small change in a file or "
    "program that it uses. If one has changed, begin again with overwrite.",
).with_warning(
    "stored runs were reused, and a change in a file or program that the function uses may have "
    "been missed."
)
_REPEATS = 5  # a difference that vanishes within this many repeats is noise, not a change


@dataclass(frozen=True, eq=False)
class Answers:
    """Some calls of the user's function: the start and seed of each, and what it returned."""

    starts: np.ndarray
    seeds: np.ndarray
    failed: np.ndarray
    margins: np.ndarray  # NaN if the function returns True or False
    crashed: np.ndarray

    @classmethod
    def of(cls, request: Request, outcomes: Outcomes) -> Self:
        return cls(
            request.starts, request.seeds, outcomes.failed, outcomes.margins, outcomes.crashed
        )

    @classmethod
    def stored_in(cls, outcomes: Outcomes) -> Self:
        """From outcomes with a trace of every run that did not break."""
        runs, whole = outcomes.traces, ~outcomes.crashed
        columns = outcomes.failed, outcomes.margins, outcomes.crashed
        starts = outcomes.starts[whole]
        return cls(starts, runs.seeds, *(column[whole] for column in columns))

    def __len__(self) -> int:
        return len(self.seeds)

    @property
    def tell_runs_apart(self) -> bool:
        """False if every answer is False, as it would be from a function that ignores its input."""
        return bool(self.failed.any() or np.isfinite(self.margins).any())

    def where(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def first(self, count: int) -> Self:
        return self.where(slice(count))

    def joined(self, other: Self) -> Self:
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, columns))

    def differ_from(self, again: Outcomes) -> np.ndarray:
        """Whether each run has another answer in `again`. Runs that broke are skipped."""
        is_close = np.isclose(self.margins, again.margins, rtol=1e-6, atol=1e-9, equal_nan=True)
        return ((self.failed != again.failed) | ~is_close) & ~self.crashed & ~again.crashed

    def changed(self, runner: Runner, tester: str) -> Self:
        """Make these runs again, and return those that have another answer now."""
        if not len(self):
            return self
        again = runner.answer_uncounted(Request(tester, self.starts, self.seeds))
        return self.where(self.differ_from(again))


def compare_function_with_folder(
    runner: Runner, checked: dict[str, CheckResult], digest: str, folder: JobFolder, scope: str
) -> list[Note]:
    """Raise if the stored runs come out differently now. Returns notes on what was not checked."""
    if (before := folder.references().get(scope)) is None:
        runs = {name: each.reference for name, each in checked.items() if each.reference}
        folder.keep_reference(scope, Reference(runs, digest, True))
        return [] if folder.finished is None else [_NOT_COMPARED]
    stored = {tester: Answers.stored_in(runs) for tester, runs in before.runs.items()}
    for tester, answers in stored.items():
        for _ in range(_REPEATS):
            answers = answers.changed(runner, tester)
        if len(answers):
            raise InputError(
                f"{folder.path} holds runs that come out differently now, so the function or a "
                f"tester has changed; {ADVICE}"
            )
    if stored.keys() != runner.simulator.testers.keys():
        return [_NOT_COMPARED]
    has_margins = all(np.isfinite(each.margins).any() for each in stored.values())
    return [] if has_margins else [_ONLY_ANSWERS]


def keep_answers(folder: JobFolder, scope: str, tester: str, answers: Answers | None) -> None:
    """Replace the runs that the folder keeps for a tester. None removes them, as unrepeatable."""
    if (kept := folder.references().get(scope)) is None:
        return
    runs = {name: each for name, each in kept.runs.items() if name != tester}
    if answers is not None:
        request = Request(
            tester, answers.starts, answers.seeds, keep_traces=True, keep_passing=True
        )
        runs[tester] = outcomes_without_steps(
            request, answers.failed, answers.margins, answers.crashed
        )
    folder.keep_reference(scope, replace(kept, runs=runs))
