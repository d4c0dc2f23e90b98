"""Prints tables that may have millions of rows, in blocks so that they need little memory."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np

from harness.reports.tables import csv_text

_BLOCK = 2**14  # how many cells are converted at a time


def blocks_of(array: np.ndarray, width: int = 1) -> Iterator[np.ndarray]:
    rows = _BLOCK // width + 1
    return (array[first : first + rows] for first in range(0, len(array), rows))


def ensure_printable(*texts: str) -> None:
    """Switch standard output to UTF-8 if its encoding cannot represent these texts.

    A byte order mark is written first, so that a spreadsheet recognises the encoding.
    """
    encoding = sys.stdout.encoding or "utf-8"
    try:
        for text in texts:
            text.encode(encoding)
    except UnicodeEncodeError:
        click.echo(f"safegym: {encoding} cannot hold this table, so it is in UTF-8", err=True)
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        sys.stdout.write("\ufeff")


def print_csv(header: Sequence[str], columns: Sequence[np.ndarray]) -> None:
    sys.stdout.write(csv_text(header, []))
    for block in zip(*(blocks_of(column, len(columns)) for column in columns), strict=True):
        first, *rest = zip(*(cells.tolist() for cells in block), strict=True)
        sys.stdout.write(csv_text(first, rest))


def print_json(data: dict[str, Any]) -> None:
    sys.stdout.writelines(_json_pieces(data))
    sys.stdout.write("\n")


def _json_pieces(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield "{"
        for index, (key, part) in enumerate(value.items()):
            yield ",\n" * bool(index) + f"{json.dumps(key)}: "
            yield from _json_pieces(part)
        yield "}"
    elif isinstance(value, np.ndarray):
        yield "["
        for index, block in enumerate(blocks_of(value, value[:1].size)):
            yield ", " * bool(index) + json.dumps(block.tolist())[1:-1]
        yield "]"
    else:
        yield json.dumps(value)
