"""One formula, or several by name, ready to judge a system's runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from harness.domain.requirements.robustness import robustness
from harness.domain.requirements.syntax import MAX_BOUND, Node, mistake, parse
from harness.utils.display import listed
from harness.utils.errors import InputError

_PAST = "historically", "once", "since", "prev", "s_prev"
_LOGIC = "not", "and", "or", "implies", "iff", "xor"


class Requirements:
    def __init__(self, given: Any, names: Sequence[str], horizon: int) -> None:
        texts = {"": given} if isinstance(given, str) else given
        if not isinstance(texts, Mapping) or {type(text) for text in texts.values()} != {str}:
            raise InputError(
                f"requirement must be a formula, or {{name: formula}}; not {given!r:.80}"
            )
        self.causes = [f"requirement {name!r}" if name else "the requirement" for name in texts]
        self.words, self._formulas = [], []
        for cause, text in zip(self.causes, texts.values(), strict=True):
            try:
                self._formulas.append(formula := parse(text, names))
                _refuse_unseen_windows(formula, text, horizon)
                if not set(_dims(formula)):
                    raise InputError("it names no part of the state")
                _refuse_start_alone(formula, text)
            except InputError as error:
                raise InputError(f"{cause}: {error}") from None
            early = sorted({names[dim] for part in _at_the_start(formula) for dim in _dims(part)})
            flag = f" (a part of it, on {listed(early)}, sees only the start)" if early else ""
            self.words.append(f"violating {cause}, {' '.join(text.split())}{flag}")
        self.dims = sorted({dim for formula in self._formulas for dim in _dims(formula)})

    def robustness(self, signals: Mapping[int, np.ndarray], lengths: np.ndarray) -> np.ndarray:
        """Signals (samples, n) for each of `dims`, and each run's samples -> (requirements, n)."""
        return np.array([robustness(each, signals, lengths) for each in self._formulas])

    def robustness_of_run(self, states: np.ndarray) -> np.ndarray:
        """One run, (samples, d) -> (requirements,)."""
        signals = {dim: states[:, dim, None] for dim in self.dims}
        return self.robustness(signals, np.array([len(states)]))[:, 0]

    def are_violated_by(self, states: np.ndarray) -> bool:
        return bool((self.robustness_of_run(states) < 0).any())


def _dims(node: Node) -> Iterator[int]:
    if node.operator == "signal":
        yield int(node.value)
    for part in node.parts:
        yield from _dims(part)


def _reach(node: Node) -> float:
    """How many steps ahead the formula depends on, from the step at which it is evaluated."""
    if not node.parts:
        return 0 if node.operator == "signal" else -math.inf
    own, window = 0.0, (1, 1) if node.operator.endswith(("next", "prev")) else node.window
    if node.operator in _PAST:
        own = -window[0] if window and node.operator != "since" else 0
    elif node.operator in ("always", "eventually", "next", "s_next", "until", "unless"):
        own = window[1] if window else MAX_BOUND
    return own + max(map(_reach, node.parts))


def _at_the_start(node: Node) -> Iterator[Node]:
    """The parts of a formula that depend only on the start of a run."""
    if _reach(node) <= 0:
        yield node
    elif node.operator in _LOGIC:
        for part in node.parts:
            yield from _at_the_start(part)


def _refuse_start_alone(formula: Node, text: str) -> None:
    """Refuse a formula that depends only on the start, or that asks about steps before it.

    A condition on the start is allowed as a part, as in `x > 0 implies always(...)`.
    """
    for part in _at_the_start(formula):
        if part is formula or part.operator in _PAST:
            what = "a formula is judged at the start, and this sees no later step"
            mistake(text, part.place, f"{what}; put it in always(...)")


def _refuse_unseen_windows(node: Node, text: str, steps_left: int) -> None:
    """Refuse a window that begins after the horizon: `always` would hold over it untested."""
    if node.operator in _PAST:
        return
    first = 1 if node.operator.endswith("next") else node.window[0] if node.window else 0
    if first > steps_left:
        mistake(text, node.place, "this window begins after the horizon, so no run would test it")
    for part in node.parts:
        _refuse_unseen_windows(part, text, steps_left - first * (part is node.parts[-1]))
