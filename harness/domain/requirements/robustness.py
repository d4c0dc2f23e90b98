"""The robustness of a formula on many runs at once. It is negative exactly where that is false.

A time window that passes the end of a run is cut there, as in the rtamt library. There is one
exception, which errs toward failure. Under an `eventually`, or as the goal of an `until`, a window
must be complete to count as satisfied. So `eventually(always[0:10](x < 1))` is not met by the last
step alone.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from harness.domain.requirements.syntax import COMPARISONS, Node

_TIE = 1e-300  # the robustness of equality, whose sign says whether the comparison holds
_ARITHMETIC: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "pow": np.power},
    **{"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log},
}
# Operators over a window: whether they look ahead, and whether all of it must hold.
_WINDOWS = {
    **dict.fromkeys(["always", "next"], (True, True)),
    **dict.fromkeys(["eventually", "s_next"], (True, False)),
    **dict.fromkeys(["historically", "prev"], (False, True)),
    **dict.fromkeys(["once", "s_prev"], (False, False)),
}


def robustness(formula: Node, signals: Mapping[int, np.ndarray], lengths: np.ndarray) -> np.ndarray:
    """Signals (samples, n) by dimension, and the samples that each run has -> (n,), at sample 0."""
    with np.errstate(all="ignore"):
        return _Evaluation(signals, lengths).truth(formula, 1, False)[0]


def number(node: Node, signals: Mapping[int, np.ndarray] | np.ndarray) -> Any:
    """The value of a part of a formula that is a number. `signals` are by dimension."""
    if node.operator == "signal":
        return signals[int(node.value)]
    if node.operator == "number":
        return np.float64(node.value)
    return _ARITHMETIC[node.operator](*(number(part, signals) for part in node.parts))


class _Evaluation:
    """Evaluates a formula at every step.

    `sign` is -1 under a negation. `shown` is true where a window must be complete to be satisfied,
    so that one which the end of the run cuts counts against the run.
    """

    def __init__(self, signals: Mapping[int, np.ndarray], lengths: np.ndarray) -> None:
        self._signals = signals
        self._left = (
            lengths - np.arange(max(map(len, signals.values())))[:, None]
        )  # samples to come
        self._is_past_the_end = self._left <= 0
        self._pairs: dict[tuple[Node, int, bool], np.ndarray] = {}

    def truth(self, node: Node, sign: int, shown: bool) -> np.ndarray:
        operator, parts = node.operator, node.parts
        if operator in COMPARISONS:
            return self._comparison(node, sign)
        if operator in _WINDOWS:
            return self._windowed(node, sign, shown)
        if operator in ("and", "or"):
            each = (self.truth(part, sign, shown) for part in parts)
            return reduce(np.minimum if operator == "and" else np.maximum, each)
        if operator == "not":
            return -self.truth(parts[0], -sign, shown)
        if operator == "implies":
            return np.maximum(
                -self.truth(parts[0], -sign, shown), self.truth(parts[1], sign, shown)
            )
        if operator in ("until", "unless", "since"):
            return self._until(node, sign, shown)
        (this, not_this), (that, not_that) = (
            self._both(part, sign, shown) for part in (parts[0], parts[-1])
        )
        if operator == "iff":
            return np.minimum(np.maximum(not_this, that), np.maximum(this, not_that))
        if operator == "xor":
            return np.maximum(np.minimum(this, not_that), np.minimum(not_this, that))
        now, before = (this, not_this) if operator == "rise" else (not_this, this)
        return np.minimum(now, _shifted(before[::-1], 1, np.inf)[::-1])

    def _both(self, node: Node, sign: int, shown: bool) -> tuple[np.ndarray, np.ndarray]:
        """A formula and its negation. They are kept, or nesting would double the work each time."""
        for side in (sign, -sign):
            if (node, side, shown) not in self._pairs:
                self._pairs[node, side, shown] = self.truth(node, side, shown)
        return self._pairs[node, sign, shown], -self._pairs[node, -sign, shown]

    def _comparison(self, node: Node, sign: int) -> np.ndarray:
        operator, (left, right) = (
            node.operator,
            (number(part, self._signals) for part in node.parts),
        )
        values = np.empty(self._left.shape)
        np.subtract(*((right, left) if "<" in operator else (left, right)), out=values)
        if operator in ("==", "!="):
            values = np.abs(values) * (-1 if operator == "==" else 1)
        values[values == 0] = _TIE if operator in ("<=", ">=", "==") else -_TIE
        values[np.isnan(values)] = -sign * np.inf  # what cannot be computed counts against the run
        return values

    def _windowed(self, node: Node, sign: int, shown: bool) -> np.ndarray:
        looks_ahead, is_all = _WINDOWS[node.operator]
        window = (1, 1) if node.operator.endswith(("next", "prev")) else node.window
        combine, neutral = (np.minimum, np.inf) if is_all else (np.maximum, -np.inf)
        if not looks_ahead:
            values = self.truth(node.parts[0], sign, shown)
            return _over(values[::-1], window, combine, neutral)[::-1]
        inner = shown and window is not None
        if is_all != (sign > 0) and (window is None or window[0] < window[1]):
            inner = True
        pad = -sign * np.inf if shown and window else neutral
        return _over(
            self._padded(self.truth(node.parts[0], sign, inner), pad), window, combine, pad
        )

    def _until(self, node: Node, sign: int, shown: bool) -> np.ndarray:
        first, second = node.parts
        if node.operator == "since":
            held, goal = (self.truth(part, sign, shown)[::-1] for part in node.parts)
            return _until(held, goal, node.window)[::-1]
        inherited = shown and node.window is not None
        held = self._padded(self.truth(first, sign, sign < 0 or inherited), np.inf)
        goal = self._padded(self.truth(second, sign, sign > 0 or inherited), -np.inf)
        values = _until(held, goal, node.window)
        whole = node.window and (0, node.window[1])
        if node.operator == "unless":
            pad = -np.inf if inherited and sign > 0 else np.inf
            values = np.maximum(values, _over(self._padded(held, pad), whole, np.minimum, pad))
        if node.window and shown and sign < 0:  # the goal may yet come, after the end
            may_come = np.maximum(values, _over(held, None, np.minimum, np.inf))
            values = np.where(self._left <= node.window[1], may_come, values)
        return values

    def _padded(self, values: np.ndarray, pad: float) -> np.ndarray:
        return np.where(self._is_past_the_end, pad, values)


def _shifted(values: np.ndarray, steps: int, pad: float) -> np.ndarray:
    """What comes `steps` later."""
    if not steps:
        return values
    later = np.full_like(values, pad)
    later[: max(len(values) - steps, 0)] = values[steps:]
    return later


def _over(
    values: np.ndarray, window: tuple[int, int] | None, combine: Any, pad: float
) -> np.ndarray:
    """`combine` over the window ahead of each sample, by doubling its width."""
    if window is None:
        return combine.accumulate(values[::-1], axis=0)[::-1]
    width, wanted = 1, min(window[1] - window[0], len(values)) + 1
    while width < wanted:
        step = min(width, wanted - width)
        values, width = combine(values, _shifted(values, step, pad)), width + step
    return _shifted(values, window[0], pad)


def _until(held: np.ndarray, goal: np.ndarray, window: tuple[int, int] | None) -> np.ndarray:
    reached, kept, width = goal, held, 1  # within `width` samples
    while width < len(goal):
        reached = np.maximum(reached, np.minimum(kept, _shifted(reached, width, -np.inf)))
        kept, width = np.minimum(kept, _shifted(kept, width, np.inf)), 2 * width
    if window is None:
        return reached
    first, last = window
    in_time = np.minimum(reached, _over(goal, (0, last - first), np.maximum, -np.inf))
    until_then = _over(held, (0, first - 1), np.minimum, np.inf) if first else np.inf
    return np.minimum(_shifted(in_time, first, -np.inf), until_then)
