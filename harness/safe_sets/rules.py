"""Inequalities over named states. They are read by the parser of requirements, and never run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from harness.domain.requirements.robustness import number
from harness.domain.requirements.syntax import FUNCTIONS, Node, mistake, parse, spellings
from harness.storage.codec import stored
from harness.utils.arguments import shown
from harness.utils.errors import InputError

MAX_RULES = 200
_INEQUALITIES = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2}


@stored("rules")
@dataclass(frozen=True)
class Rules:
    """The states that meet every one of `texts`, in double precision. With none, that is all."""

    texts: list[str]
    names: list[str]  # of the dimensions

    @classmethod
    def read(cls, given: Any, names: Sequence[str]) -> Self:
        """Parse a user's rule, or a list of them, and reprint each as valid Python."""
        texts = [given] if isinstance(given, str) else given
        if not isinstance(texts, list | tuple) or not all(isinstance(t, str) for t in texts):
            raise InputError(f"rules are text, such as ['abs(x) <= 0.4'], not {shown(given)}")
        if not 0 < len(texts) <= MAX_RULES:
            raise InputError(f"give from 1 to {MAX_RULES} rules, not {len(texts):,}")
        rules = cls(list(texts), list(names))
        return cls([_printed(each, rules.spelled) for each in rules.comparisons], rules.names)

    @cached_property
    def spelled(self) -> list[str]:
        return spellings(self.names)

    @cached_property
    def comparisons(self) -> list[Node]:
        found = []
        for text in self.texts:
            try:
                found += _comparisons(parse(text, self.names, is_rule=True), text)
            except InputError as error:
                raise InputError(f"the rule {shown(text)}: {error}") from None
        return found

    @property
    def dims(self) -> list[int]:
        """The dimensions that the rules name."""
        nodes = (node for each in self.comparisons for node in _nodes(each))
        return sorted({int(node.value) for node in nodes if node.operator == "signal"})

    def contains(self, states: np.ndarray) -> np.ndarray:
        """States (n, d) -> (n,) bool. A rule with a side that is not finite is not met."""
        signals, inside = np.asarray(states, dtype=float).T, np.ones(len(states), dtype=bool)
        with np.errstate(all="ignore"):
            for each in self.comparisons:
                left, right = (number(side, signals) for side in each.parts)
                inside &= _INEQUALITIES[each.operator](left, right) & np.isfinite(left - right)
        return inside

    def __str__(self) -> str:
        return " and ".join(self.texts)


def numeral(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _comparisons(node: Node, text: str) -> list[Node]:
    if node.operator == "and":
        return [each for part in node.parts for each in _comparisons(part, text)]
    if node.operator not in _INEQUALITIES:
        what = f"{node.operator!r} has no place in a rule, which is one inequality about a start"
        mistake(text, node.place, what)
    if all(part.operator != "signal" for part in _nodes(node)):
        mistake(text, node.place, "it names no part of the state")
    for part in _nodes(node):
        if not math.isfinite(part.value):
            mistake(text, part.place, "this number is too large")
    return [node]


def _nodes(node: Node) -> Iterator[Node]:
    yield node
    for part in node.parts:
        yield from _nodes(part)


def _printed(node: Node, names: Sequence[str], least: int = 0) -> str:
    """In brackets if it binds less than `least`, so that the order of operations is kept."""
    operator, parts = node.operator, node.parts
    if not parts:
        return names[int(node.value)] if operator == "signal" else numeral(node.value)
    if operator in FUNCTIONS:
        return f"{operator}({', '.join(_printed(part, names) for part in parts)})"
    if operator == "-" and parts[0].operator == "number" and not parts[0].value:
        return f"-{_printed(parts[1], names, 3)}"
    binding = _BINDING.get(operator, 0)
    sides = _printed(parts[0], names, binding), _printed(parts[1], names, binding + 1)
    text = (operator if binding == 2 else f" {operator} ").join(sides)
    return f"({text})" if binding < least else text
