"""Assertions for a test suite. They raise `AssertionError`, so they need no pytest."""

import math
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from harness.jobs.certification.result import Result
from harness.jobs.compare.change import Change
from harness.jobs.compare.compare import compare
from harness.jobs.validate.validate import ValidateSettings, validate
from harness.methods.method import MORE_RUNS
from harness.simulation.system import System
from harness.storage.folder import JOB_FILE, Folder
from harness.utils.display import as_text, bullets
from harness.utils.errors import InputError
from harness.utils.notes import as_note
from harness.utils.options import split_options

__all__ = ["assert_no_worse", "assert_safe"]

T = TypeVar("T")

_RUNS_PER_EPSILON = 100
_NO_DOUBTS = "average", "shares"  # topics of caveats that only explain how any bound is read


def assert_safe(
    system: System,
    tester: Any,
    safe_set: Any,
    *,
    epsilon: float = 0.01,
    max_runs: int | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Pass only if runs from a set are shown to fail with a probability below `epsilon`.

    Args:
        system: The system under test.
        tester: What disturbs the system, as for `quantify`. None means no disturbance.
        safe_set: The set in which runs start, as for `validate`.
        epsilon: The failure probability to certify (ε). 0.01 allows one run in a hundred to fail.
        max_runs: The budget; by default 100 / `epsilon`. The test stops as soon as it can decide.
        out: A folder for checkpoints and the result. The test never passes on the runs that a
            folder already holds: it makes them again.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Every other option of `validate`, such as `beta` and `seed`.

    Returns:
        The certified result. Each of its caveats and assumptions is also issued as a warning.

    Raises:
        AssertionError: The rate is above ε, or the runs did not decide. The message has the
            figures, and how to replay a failing run.
        InputError: As for `validate`.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.testing.assert_safe(system, "cbf", lambda state: state[0] > 6).certified
        True
    """
    __tracebackhide__ = True
    if max_runs is None:
        (asked,) = split_options({"epsilon": epsilon}, ValidateSettings)
        max_runs = math.ceil(_RUNS_PER_EPSILON / asked.epsilon)
    options |= {"out": out, "workers": workers, "progress": progress}
    job = partial(validate, system, tester, safe_set, epsilon=epsilon, max_runs=max_runs)
    result = _passing_only_on_new_runs(job, options, lambda result: result.certified)
    if result.certified:
        _warn_of(result.caveats())
        return result
    is_undecided = any(getattr(note, "topic", "") == MORE_RUNS for note in result.notes)
    word = "Undecided" if is_undecided else "Not safe" if result.refuted else "Not certified"
    lines = [f"{word}: {result.reason}.", as_text(bullets(result.notes))]
    if len(failing := result.counterexamples.traces):
        lines.append(_start(system, failing.starts[0], int(failing.seeds[0])))
        lines.append(f"Replay it with harness.replay({_loading(result, options)}, 0, system)")
    raise AssertionError("\n".join(filter(None, lines)))


def assert_no_worse(
    old: System,
    new: System,
    tester: Any = None,
    *,
    anywhere: bool = False,
    tolerance: float = 0.01,
    max_runs: int = 10_000,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Change:
    """Pass only if the new version is shown to be "better" or "no-worse".

    Args:
        old: The system as it was.
        new: The system as it is now.
        tester: What disturbs both, as for `compare`.
        anywhere: Also fail if a region is shown to have got worse. Otherwise that is a warning.
        tolerance: The rise in the failure rate that still passes. 0.01 is one percentage point.
        max_runs: The budget, for both versions together.
        out: A folder for checkpoints and the result. The test never passes on the runs that a
            folder already holds: it makes them again.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Every other option of `compare`, such as `beta`, `seed` and `search_runs`.

    Returns:
        The comparison. Each of its caveats and assumptions is also issued as a warning.

    Raises:
        AssertionError: It is "worse" or "undecided". The message has the figures, how to replay a
            pair that got worse, and how many runs would decide.
        InputError: As for `compare`, or `anywhere` comes with `search_runs=0`.

    Example:
        >>> import harness
        >>> old = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> new = old.replace(env_kwargs={"gamma": 0.9})
        >>> harness.testing.assert_no_worse(old, new, "cbf", tolerance=0.05, search_runs=0).verdict
        'no-worse'
    """
    __tracebackhide__ = True
    if anywhere and options.get("search_runs") == 0:
        raise InputError("anywhere=True needs a search for regressions, so not search_runs=0")
    options |= {"out": out, "workers": workers, "progress": progress}

    def passes(change: Change) -> bool:
        return change.is_no_worse and not (anywhere and change.regressions)

    job = partial(compare, old, new, tester, tolerance=tolerance, max_runs=max_runs)
    change = _passing_only_on_new_runs(job, options, passes)
    if passes(change):
        doubts = [*(f"It got worse where {each}." for each in change.regressions), *change.notes]
        if anywhere and change.missed > change.settings["tolerance"]:
            doubts.append(change.statement())
        _warn_of(doubts)
        return change
    lines = [as_text(change.brief())]
    if change.stored_pairs():
        pair = change.stored_pair(0).pair
        lines.append(_start(new, pair.start, pair.seed))
        lines.append(f"Replay both versions with {_loading(change, options)}.replay(old, new)")
    raise AssertionError("\n".join(lines))


def _passing_only_on_new_runs(
    job: Callable[..., T], options: dict[str, Any], passes: Callable[[T], bool]
) -> T:
    """Run the job, and run it again from the beginning if it passed on a folder's stored runs.

    No check can show that stored runs are of the present system, which may load weights from a
    file that has changed. The first call is still needed: it refuses a folder that belongs to
    another job, which must not be overwritten, and it keeps a stored failure from being retried.
    """
    out = options["out"]
    was_used = isinstance(out, str | os.PathLike) and Path(out, JOB_FILE).exists()
    result = job(**options)
    if was_used and not options.get("overwrite") and passes(result):
        return job(**options | {"overwrite": True})
    return result


def _warn_of(notes: Iterable[str]) -> None:
    """A test that passes prints nothing, so whatever qualifies the pass is a warning."""
    for note in map(as_note, notes):
        if note.kind != "advice" and note.topic not in _NO_DOUBTS:
            warnings.warn(str(note), stacklevel=3)


def _start(system: System, start: Any, seed: int) -> str:
    return f"A failing run has {system.domain.run_in_words(start, seed)}."


def _loading(result: Result | Change, options: dict[str, Any]) -> str:
    """The code that opens it. With no `out` it is saved, since the test's variables will go."""
    if (folder := options.get("out")) is None:
        result.save(folder := tempfile.mkdtemp(prefix="safegym-"))
    return f"harness.load({str(folder)!r})"
