"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path
from typing import NamedTuple

from harness.storage.csv_files.other_formats import refuse_binary, refuse_unless_table
from harness.utils.errors import InputError

MAX_BYTES = 200 * 2**20

_CODE_PAGE = "cp1252"  # what spreadsheets write on Western Windows
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte order mark, and any line ending."""
    content = _read_bytes(path)
    try:
        return _tidied(content.decode(_encoding(content)))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}, line {_line_of(error)}: not UTF-8 or UTF-16, and its code page cannot be "
            "told; save it as UTF-8"
        ) from None


class TableText(NamedTuple):
    path: Path
    text: str
    code_page: str | None = None  # if one had to be assumed


def read_table_text(path: Path, encoding: str | None = None) -> TableText:
    """Read a table in `encoding`, or as `read_text` does, or else in an assumed code page.

    Assuming one is harmless here: a wrong code page cannot change a number, or make a name match.
    """
    file = _decoded_table(path, _read_bytes(path), encoding)
    refuse_unless_table(path, file.text)
    return file


def _decoded_table(path: Path, content: bytes, encoding: str | None) -> TableText:
    try:
        return TableText(path, _tidied(content.decode(encoding or _encoding(content))))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1250 or shift_jis") from None
    except UnicodeError as error:
        if encoding is None and _encoding(content) == "utf-8":
            return TableText(
                path, _tidied(content.decode(_CODE_PAGE, errors="replace")), _CODE_PAGE
            )
        raise InputError(
            f"{path}, line {_line_of(error)}: not {encoding or _encoding(content)}"
        ) from None


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES // 2**20} MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    refuse_binary(path, content)
    return content


def _line_of(error: UnicodeError) -> int:
    return (
        error.object[: error.start].count(b"\n") + 1 if isinstance(error, UnicodeDecodeError) else 1
    )


def _tidied(text: str) -> str:
    return (
        text.lstrip("\ufeff")
        .rstrip("\x1a")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if head.count(0) > len(head) // 10:  # UTF-16 without a mark: ASCII leaves every other byte zero
        return "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    return "utf-8"
