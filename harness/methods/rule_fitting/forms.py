"""The shapes that a fitted rule may have, with their values and their text."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from harness.domain.requirements.syntax import spellings
from harness.safe_sets.rules import Rules, numeral

Shape = Literal["plain", "abs", "square"]

LIMIT_SLACK = 1e-4  # of a step: added to a limit, so that a value on it is kept despite rounding

_TIE = 1e-6  # relative: room for single precision


class Term(NamedTuple):
    dim: int
    shape: Shape = "plain"
    centre: float = 0.0  # of a shape that is not plain
    factor: float = 1.0

    def values(self, columns: np.ndarray) -> np.ndarray:
        values = columns[self.dim]
        if self.shape != "plain":
            values = (np.abs if self.shape == "abs" else np.square)(values - self.centre)
        return values if self.factor == 1 else self.factor * values

    def text(self, names: Sequence[str]) -> str:
        """Without its sign."""
        text = _less(names[self.dim], self.centre)
        text = {"plain": text, "abs": f"abs({text})", "square": f"pow({text}, 2)"}[self.shape]
        return text if abs(self.factor) == 1 else f"{numeral(abs(self.factor))}*{text}"


class Form(NamedTuple):
    """The left side of a rule: a sum whose first factor is 1, or its distance from `centre`."""

    terms: tuple[Term, ...]
    centre: float | None = None

    @property
    def is_linear(self) -> bool:
        return all(term.shape == "plain" for term in self.terms)

    @property
    def complexity(self) -> int:
        bends = sum(term.shape != "plain" for term in self.terms) + (self.centre is not None)
        return 2 * (len(self.terms) - 1) + bends + bool(self.centre)

    def values(self, columns: np.ndarray) -> np.ndarray:
        """Points as columns, (d, n) -> (n,)."""
        total = self.terms[0].values(columns)
        for term in self.terms[1:]:
            total = total + term.values(columns)
        return total if self.centre is None else np.abs(total - self.centre)

    def text(self, names: Sequence[str]) -> str:
        first, *others = self.terms
        signed = (f" {'-' if term.factor < 0 else '+'} {term.text(names)}" for term in others)
        text = first.text(names) + "".join(signed)
        return text if self.centre is None else f"abs({_less(text, self.centre)})"


class Cut(NamedTuple):
    """A rule while it is fitted. Its `limit` is very nearly a multiple of `step`."""

    form: Form
    sign: int  # 1 keeps what is below the limit, and -1 what is above
    limit: float
    step: float

    def keeps(self, columns: np.ndarray) -> np.ndarray:
        return self.sign * self.form.values(columns) <= self.sign * self.limit

    def rounded(self, values: np.ndarray) -> "Cut":
        """With a round limit. One that many `values` are at would leave them to rounding errors."""
        limit = multiple(self.limit, self.step)
        tolerance = _TIE * (abs(limit) + 100 * self.step)
        if np.count_nonzero(np.abs(values - limit) <= tolerance) > 2 + 1e-4 * len(values):
            below = values.max(where=values <= self.limit, initial=limit - 100 * self.step)
            above = values.min(where=values > self.limit, initial=limit + 100 * self.step)
            limit = roundest((below + above) / 2, (above - below) / 4)
        return self._replace(limit=limit)


def as_rules(cuts: Sequence[Cut], names: Sequence[str]) -> Rules:
    """`cuts` have been rounded."""
    spelled = spellings(names)
    texts = [
        f"{cut.form.text(spelled)} {'<=' if cut.sign > 0 else '>='} {numeral(cut.limit)}"
        for cut in cuts
    ]
    return Rules(texts, list(names))


def power_of_ten(value: float) -> float:
    """The largest that is not above `value`."""
    return 10.0 ** math.floor(math.log10(value))


def multiple(value: float, step: float) -> float:
    """The nearest multiple of a power of ten, as it would be read from text."""
    return round(float(value), -round(math.log10(step)))


def roundest(value: float, tolerance: float) -> float:
    """The number with the fewest digits that is within `tolerance` of `value`."""
    if abs(value) <= tolerance:
        return 0.0
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(each for each in shortened if abs(each - value) <= tolerance)


def _less(text: str, value: float) -> str:
    return f"{text} {'-' if value > 0 else '+'} {numeral(abs(value))}" if value else text
