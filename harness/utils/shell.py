"""Commands for people to paste into sh, cmd.exe or PowerShell."""

import os
import re
import shlex
from collections.abc import Iterable
from pathlib import PurePath

_PLAIN = re.compile(r"[\w./:=+-]+")
_SAFE_IN_QUOTES = re.compile(r"[^\"“”„$`%!\\\x00-\x1f]+")  # in the double quotes of all three


def command_line(words: Iterable[str | PurePath]) -> str:
    return " ".join(map(quoted, words))


def quoted(word: str | PurePath, *, on_windows: bool = os.name == "nt") -> str:
    """Quote a word so that all three shells read it alike. cmd.exe has no single quotes."""
    if isinstance(word, PurePath):
        word = "./" * str(word).startswith("-") + word.as_posix()
    if _PLAIN.fullmatch(word):
        return word
    if _SAFE_IN_QUOTES.fullmatch(word):
        return f'"{word}"'
    # No spelling of it is safe in both of Windows's shells.
    return "TYPE-THIS-YOURSELF" if on_windows else shlex.quote(word)
