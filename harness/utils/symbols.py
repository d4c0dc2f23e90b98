"""Spells out symbols such as ε where the output's encoding, such as cp1252, lacks them."""

import codecs
import sys
from contextlib import suppress
from typing import Any

_SPELLINGS = {
    **{"ε": "epsilon", "β": "beta", "γ": "gamma", "δ": "delta", "Σ": "Sigma", "π": "pi"},
    **{"─": "-", "−": "-", "→": "->", "↓": "v", "≤": "<=", "≥": ">=", "∖": "\\", "…": "..."},
    **{"×": "x", "·": "*", "²": "^2"},
}


def spell_out_symbols(stream: Any) -> None:
    """Make a text stream spell out the symbols that it cannot encode. Other text is unaffected."""
    with suppress(
        AttributeError, ValueError, OSError, LookupError, TypeError
    ):  # not a text file, as in a notebook
        if not codecs.lookup(stream.encoding).name.startswith("utf"):
            stream.reconfigure(errors=_spelling_before(stream.errors))


def printable(text: str) -> str:
    """`text` as standard output can encode it, with users' own letters escaped if need be."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _spelling_before("backslashreplace")).decode(encoding)


def _spelling_before(errors: str) -> str:
    otherwise = codecs.lookup_error(errors)

    def spell(error: Any) -> Any:
        if spelling := _SPELLINGS.get(error.object[error.start]):
            return spelling, error.start + 1
        error.end = error.start + 1
        return otherwise(error)

    codecs.register_error(name := f"safegym-{errors}", spell)
    return name
