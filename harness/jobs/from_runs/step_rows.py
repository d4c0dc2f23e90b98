"""Detects a log that has a row for each step, though it was given as a row for each run.

Read that way, one failing run would count as many passes and one failure, and the certificate would
be wrong. The signs are neighbouring rows that are alike, and failures that come only in a run's
last row.
"""

from collections.abc import Iterator, Mapping
from itertools import islice, permutations

import numpy as np

from harness.jobs.from_runs.logs import Logs
from harness.utils.errors import InputError

_LEAST_ROWS, _MAX_ROWS, _MAX_COLUMNS, _MAX_LABELS = 50, 200_000, 32, 6
_FAR_APART = 0.02  # of the rows: the distance that neighbours are compared with
_SMOOTH = 0.7  # neighbouring steps differ by less than this, relative to rows that are far apart
_PREDICTABLE = 0.8  # a column is a parameter sweep if this much of it follows from the row before
_LEAST_ENDINGS = 8


def refuse_steps(logs: Logs, others: Mapping[str, np.ndarray], advice: str) -> None:
    """`others` are further columns, among which may be the run and the step, under any names."""
    if len(logs) >= _LEAST_ROWS and (sign := _sign_of_steps(logs, others)):
        raise InputError(
            f"the rows look like steps of runs, and not like runs: {sign}. {advice}. If each row "
            "is a separate run, say so with independent=True (--independent)"
        )


def _sign_of_steps(logs: Logs, others: Mapping[str, np.ndarray]) -> str | None:
    states, failed = logs.starts[:_MAX_ROWS, :_MAX_COLUMNS], logs.failed[:_MAX_ROWS]
    if logs.groups is not None:  # rows of one group are expected to be alike
        groups = _codes(logs.groups)
        order = np.argsort(groups, kind="stable")
        if _end_in_failure(groups[order], failed[order], lasting=_is_smooth(states[order])):
            return "failures come only at the end of a group"
    elif _is_smooth(states):
        return "each is close to the one before it"

    whole = {
        logs.names[dim] if logs.names else f"column {dim}": column
        for dim, column in enumerate(states.T)
        if (column == column.round()).all()
    }
    labels = dict(islice(_labels({**others, **whole}), _MAX_LABELS))
    for name, label in labels.items():
        if name in others and _end_in_failure(label, failed, lasting=False):
            return f"only the last row with each {name} ever fails"
    if logs.groups is None:
        for name, order in _orders(labels):
            if _is_smooth(states, order):
                return f"those with one {name} are close to each other"
    return None


def _codes(column: np.ndarray) -> np.ndarray:
    return np.unique(column[:_MAX_ROWS], return_inverse=True)[1]


def _labels(columns: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """The columns whose values recur, as those of a run or a step do."""
    for name, column in columns.items():
        if 1 < (codes := _codes(column)).max() < len(codes) / 2:
            yield name, codes


def _orders(labels: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """Orders that would bring each run's steps together, if runs are interleaved or shuffled."""
    for name, run in labels.items():
        yield name, np.argsort(run, kind="stable")
    for (name, run), (_, step) in permutations(labels.items(), 2):
        if len(np.unique(place := run * len(step) + step)) == len(place):
            yield name, np.argsort(place)


def _is_smooth(states: np.ndarray, order: np.ndarray | None = None) -> bool:
    """Whether at least half of the informative columns change little from row to row.

    A column is not informative if the rows are sorted by it, if it is a parameter sweep, or if it
    is constant for long stretches. With `order`, the rows are taken in that order, which must also
    bring neighbours closer than the order in the file does.
    """
    distinct = np.sort(np.unique(states, axis=0, return_index=True)[1])
    if (count := len(distinct)) < _LEAST_ROWS:
        return False
    moved = slice(None) if order is None else np.argsort(order)[distinct].argsort()
    lag, votes = max(int(_FAR_APART * count), 3), []
    for column in _without_sort_keys(states[distinct]):
        written = np.sort(column).searchsorted(np.asarray(column)) / count
        near, far = _mean_change(written[moved], 1), _mean_change(written[moved], lag)
        if far > 5 * lag / count and not _is_swept(column[moved]):
            usual = far if order is None else min(far, _mean_change(written, 1))
            votes.append(near < usual * min(_SMOOTH, 1 - 5 / np.sqrt(count)))  # beyond chance
    return any(votes) and 2 * sum(votes) >= len(votes)


def _without_sort_keys(states: np.ndarray) -> list[np.ndarray]:
    """The columns, less the one that orders the rows, the one that orders its ties, and so on."""
    columns = sorted(states.T, key=lambda column: len(np.unique(column)))
    are_tied = np.ones(len(states) - 1, dtype=bool)
    while are_tied.any():
        changes = [np.diff(column)[are_tied] for column in columns]
        keys = [n for n, each in enumerate(changes) if (each >= 0).all() or (each <= 0).all()]
        if not keys:
            break
        are_tied &= np.diff(columns.pop(keys[0])) == 0
    return columns


def _mean_change(values: np.ndarray, lag: int) -> float:
    return float(np.abs(values[lag:] - values[:-lag]).mean())


def _is_swept(column: np.ndarray) -> bool:
    """Whether it has few values, and each is mostly followed by the same other one."""
    codes = _codes(column)
    if (values := codes.max() + 1) > len(codes) / 3:
        return False
    changes = (codes[:-1] * values + codes[1:])[np.diff(codes) != 0]
    pairs, counts = np.unique(changes, return_counts=True)
    commonest = np.zeros(values, dtype=int)
    np.maximum.at(commonest, pairs // values, counts)
    return bool(commonest.sum() >= _PREDICTABLE * len(changes))


def _end_in_failure(label: np.ndarray, failed: np.ndarray, *, lasting: bool) -> bool:
    """Whether each label's rows are together, and fail only in the last, or from some row on."""
    is_last = np.r_[np.diff(label) != 0, True]
    if is_last.sum() > label.max() + 1:
        return False
    goes_on = np.r_[failed[1:], False] & lasting
    begins = ~is_last[:-1] & ~failed[:-1] & failed[1:]
    by_chance = is_last.mean() ** begins.sum()
    ends = (is_last | goes_on)[failed].all()
    return bool(ends and begins.sum() >= _LEAST_ENDINGS and by_chance < 1e-4)
