"""Parses a formula in rtamt's syntax into a tree. Nothing is ever evaluated as Python."""

import keyword
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from harness.utils.errors import InputError, suggest

MAX_LENGTH, MAX_NESTING, MAX_BOUND = 4000, 50, 10**6
COMPARISONS = "<", "<=", ">", ">=", "==", "!="
FUNCTIONS = {"abs": 1, "sqrt": 1, "exp": 1, "ln": 1, "pow": 2}
_WINDOWS = "always", "eventually", "historically", "once"
_SHIFTS = "next", "prev", "s_next", "s_prev"
_PREFIXES = *_WINDOWS, *_SHIFTS, "not", "rise", "fall"
_PAIRS = "until", "unless", "since"
_BINDING = {  # the larger, the tighter
    **{"xor": 1, "iff": 2, "implies": 3, "or": 4, "and": 5},
    **dict.fromkeys(_PAIRS, 6),
    **dict.fromkeys(COMPARISONS, 8),
    **{"+": 9, "-": 9, "*": 10, "/": 10},
}
_PREFIX_BINDING, _MINUS_BINDING = 7, 11
_ALIASES = {
    **{"G": "always", "F": "eventually", "H": "historically", "O": "once", "X": "next"},
    **{"Y": "prev", "U": "until", "W": "unless", "S": "since", "!": "not", "!==": "!="},
    **{"&": "and", "&&": "and", "|": "or", "||": "or", "->": "implies", "<->": "iff"},
    **{"≤": "<=", "≥": ">=", "−": "-"},
}
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|<->|->|!==|[<>=!]=|\*\*|&&|\|\||\S"
)


@dataclass(frozen=True, eq=False)
class Node:
    operator: str  # or "number", or "signal"
    parts: tuple["Node", ...] = ()
    value: float = 0  # a number, or a signal's dimension
    window: tuple[int, int] | None = None  # in steps; None: all of the run
    place: int = 0
    depth: int = 1

    @property
    def is_number(self) -> bool:
        return self.operator in ("number", "signal", "+", "-", "*", "/", *FUNCTIONS)


class _Token(NamedTuple):
    kind: str  # "number", "name", or the operator itself
    text: str
    place: int


def parse(text: str, names: Sequence[str], *, is_rule: bool = False) -> Node:
    """`names` are the signals, in the order of their dimensions. A rule is read as Python is."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    return _Parser(text, list(names), is_rule).formula()


def spellings(names: Sequence[str]) -> list[str]:
    """Each name as both Python and a formula can read it: "gap (m)" is gap_m, "in" is in_."""
    spelled: list[str] = []
    for name in names:
        word = unicodedata.normalize("NFKC", name)  # as Python reads it
        if not (word.isidentifier() and re.fullmatch(r"\w+", word)):
            word = "_".join(re.findall(r"[A-Za-z0-9]+", word))
            word = word if word[:1].isalpha() else f"_{word}"
        taken = {*names, *spelled} - {name} | {*FUNCTIONS, *keyword.kwlist}
        while word in taken:
            word += "_"
        spelled.append(word)
    return spelled


def mistake(text: str, place: int, what: str) -> NoReturn:
    """Raise an error that shows the formula around `place`, with a mark beneath it."""
    first = max(place - 50, 0)
    shown = re.sub(r"\s", " ", text[first : place + 30])
    raise InputError(f"{what}, at character {place + 1}:\n  {shown}\n  {' ' * (place - first)}^")


class _Parser:
    def __init__(self, text: str, names: list[str], is_rule: bool) -> None:
        self._text, self._is_rule, self._nesting = text, is_rule, 0
        self._names = {
            name: dim for each in (spellings(names), names) for dim, name in enumerate(each)
        }
        self._tokens = [_Token("the end", "the end", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            if match[0] in ("**", "^"):
                mistake(text, match.start(), "write a power as pow(x, 2)")
            word = _ALIASES.get(match[0], match[0])
            is_operator = match[0] not in names and (word in _BINDING or word in _PREFIXES)
            kind = word if is_operator else match.lastgroup or word
            self._tokens.append(_Token(kind, match[0], match.start()))

    def formula(self) -> Node:
        name, equals = self._tokens[-1], self._tokens[-2:][0]
        if name.kind == "name" and equals.kind == "=" and name.text not in self._names:
            del self._tokens[-2:]  # rtamt names its output: `out = ...`
        node = self._expression(0)
        self._take("the end")
        return self._as(node, number=False)

    def _expression(self, least: int) -> Node:
        self._nesting += 1
        if self._nesting > 2 * MAX_NESTING:  # an operator and its brackets count as one level
            self._refuse(self._tokens[-1].place, f"it is nested more than {MAX_NESTING} deep")
        left, previous = self._operand(), None
        while (binding := _BINDING.get(self._tokens[-1].kind, 0)) > least:
            operator, text, place = self._tokens.pop()
            if binding == previous and operator in COMPARISONS and self._is_rule:
                left = self._chained(left, operator, place)
                continue
            if binding == previous and operator in (*COMPARISONS, *_PAIRS, "implies"):
                self._refuse(
                    place, f"a chain of {text!r} can be read two ways; use 'and' or brackets"
                )
            window = self._window() if operator in _PAIRS else None
            parts = [left, self._expression(binding)]
            if binding == previous and operator in ("and", "or"):
                parts[:1] = left.parts
            numbers = binding > _PREFIX_BINDING
            left, previous = self._node(operator, parts, place, numbers, window), binding
        self._nesting -= 1
        return left

    def _chained(self, left: Node, operator: str, place: int) -> Node:
        """`a < b < c` is `a < b and b < c`."""
        earlier = left.parts if left.operator == "and" else (left,)
        sides = [earlier[-1].parts[1], self._expression(_BINDING[operator])]
        return self._node("and", [*earlier, self._node(operator, sides, place, True)], place, False)

    def _operand(self) -> Node:
        kind, text, place = token = self._tokens.pop()
        if kind == "number":
            return Node("number", value=float(text), place=place)
        if kind == "(":
            inner = self._expression(0)
            self._take(")")
            return inner
        if kind == "-":
            return self._node("-", [Node("number"), self._expression(_MINUS_BINDING)], place, True)
        if kind in _PREFIXES:
            window = self._window() if kind in _WINDOWS else None
            following = self._tokens[::-1]
            operand = self._expression(_PREFIX_BINDING)
            if kind in _SHIFTS and operand.operator in COMPARISONS:
                self._refuse_shifted_number(token, following[: -len(self._tokens)])
            return self._node(kind, [operand], place, False, window)
        if kind != "name":
            self._refuse(place, f"expected a name, a number or '(', and found {_shown(token)}")
        if text in self._names and not (text in FUNCTIONS and self._tokens[-1].kind == "("):
            return Node("signal", value=self._names[text], place=place)
        if text not in FUNCTIONS:
            known = list(filter(str.isidentifier, self._names))
            # "gap (m)" looks like a call, and is spelled gap_m.
            is_a_name = any(name.startswith(f"{text}_") for name in known)
            if self._tokens[-1].kind in ("(", "[") and not is_a_name:
                known = [*FUNCTIONS, *(() if self._is_rule else _PREFIXES)]
            self._refuse(place, f"unknown name {text!r} ({suggest(text, known)})")
        arguments = []
        for index in range(FUNCTIONS[text]):
            self._take("," if index else "(")
            arguments.append(self._expression(0))
        self._take(")")
        return self._node(text, arguments, place, True)

    def _refuse_shifted_number(self, shift: _Token, comparison: list[_Token]) -> None:
        """`next(x) - x < 1` looks like a rate of change, and would mean `next(x - x < 1)`."""
        depth, has_begun = 0, False
        for token in comparison:
            is_signal = token.kind == "name" and token.text in self._names
            if is_signal and has_begun:
                self._refuse(
                    shift.place,
                    f"{shift.text!r} shifts a whole condition, and never one number in it; put the "
                    "condition in brackets, or for a rate of change add that to the state",
                )
            depth += (token.kind == "(") - (token.kind == ")")
            has_begun |= depth == 0 and (is_signal or token.kind == ")")

    def _window(self) -> tuple[int, int] | None:
        if self._tokens[-1].kind != "[":
            return None
        place, first = self._tokens.pop().place, self._bound()
        self._take(",", ":")
        last = self._bound()
        self._take("]")
        if first > last:
            self._refuse(place, "this window ends before it begins")
        return first, last

    def _bound(self) -> int:
        token = self._tokens.pop()
        if token.kind != "number" or float(token.text) > MAX_BOUND or float(token.text) % 1:
            self._refuse(token.place, f"a bound is a whole number of steps, up to {MAX_BOUND:,}")
        if (unit := self._tokens[-1]).kind == "name":
            self._refuse(
                unit.place, "a bound counts steps, and has no unit; divide by a step's time"
            )
        return int(float(token.text))

    def _node(
        self,
        operator: str,
        parts: list[Node],
        place: int,
        of_numbers: bool,
        window: tuple[int, int] | None = None,
    ) -> Node:
        if (depth := 1 + max(part.depth for part in parts)) > MAX_NESTING:
            self._refuse(place, f"it is nested more than {MAX_NESTING} deep")
        checked = tuple(self._as(part, number=of_numbers) for part in parts)
        return Node(operator, checked, window=window, place=place, depth=depth)

    def _as(self, node: Node, *, number: bool) -> Node:
        if node.is_number != number:
            wanted = "a number, not a condition" if number else "a condition, such as x < 1"
            self._refuse(node.place, f"expected {wanted}")
        return node

    def _take(self, *kinds: str) -> None:
        if (token := self._tokens.pop()).kind not in kinds:
            wanted = kinds[0] if kinds[0] == "the end" else repr(kinds[0])
            hint = f" ({suggest(token.text, filter(str.isalpha, _BINDING))})" * (
                token.kind == "name"
            )
            self._refuse(token.place, f"expected {wanted}, and found {_shown(token)}{hint}")

    def _refuse(self, place: int, what: str) -> NoReturn:
        mistake(self._text, place, what)


def _shown(token: _Token) -> str:
    return token.text if token.kind == "the end" else repr(token.text)
