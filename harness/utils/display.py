"""One description of a result, shown alike in a terminal, a notebook and the report."""

import io
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from harness.utils.notes import one_per_topic
from harness.utils.symbols import printable


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]  # may be empty
    rows: Sequence[Sequence[str]]


Block = Heading | Table | str


class Displayed:
    """Gives anything with `blocks` its `str`, `repr` and notebook view."""

    def blocks(self) -> list[Block]:
        raise NotImplementedError

    def brief(self) -> list[Block]:
        """What the command line prints without `--verbose`."""
        return self.blocks()

    def __repr__(self) -> str:
        return as_text(self.blocks())

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return as_html(self.blocks())


def as_text(blocks: Sequence[Block]) -> str:
    page = io.StringIO()
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), 100)
    console = Console(file=page, width=width, force_jupyter=False, color_system=None)
    for block, before in zip(blocks, [None, *blocks], strict=False):
        if _is_bullet(before) and not _is_bullet(block):
            console.print()
        if isinstance(block, Table):
            table = rich.table.Table(
                box=rich.box.SIMPLE_HEAD, show_edge=False, show_header=bool(block.header)
            )
            for name in block.header or [""] * max(map(len, block.rows), default=0):
                table.add_column(Text(name), overflow="fold")
            for row in block.rows:
                table.add_row(*map(Text, row))  # Text, so that "[bold]" in a name is no markup
            console.print(table)
        elif isinstance(block, Heading):
            console.print(Text(f"{block.text}\n{'=' * min(len(block.text), width)}"))
        elif _is_bullet(block):
            for number, line in enumerate(Text(block[2:]).wrap(console, width - 2)):
                console.print(Text("  " if number else "- ") + line, soft_wrap=True)
        else:
            console.print(Text(block))
        if not _is_bullet(block):
            console.print()
    return "\n".join(line.rstrip() for line in page.getvalue().rstrip().splitlines())


def _is_bullet(block: Block | None) -> bool:
    return isinstance(block, str) and block.startswith("- ")


def as_html(blocks: Sequence[Block]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = []
    for block in blocks:
        if isinstance(block, Table):
            body = "".join(row(cells, "td") for cells in block.rows)
            header = row(block.header, "th") if block.header else ""
            parts.append(f"<table>{header}{body}</table>")
        elif isinstance(block, Heading):
            parts.append(f"<h3>{escape(block.text)}</h3>")
        else:
            parts.append(f"<p>{escape(block)}</p>")
    return "\n".join(parts)


def bullets(notes: Iterable[str]) -> list[Block]:
    return [f"- {note}" for note in one_per_topic(notes)]


def figure_table(figures: Mapping[str, str]) -> Table:
    """Figures beside their labels, with no header."""
    return Table((), list(figures.items()))


def against(tester: str) -> str:
    """Who disturbed the runs. A job that was given no tester calls it "none"."""
    return "with no added disturbance" if tester == "none" else f"against tester '{tester}'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    """Items as a sentence lists them: a, b and c."""
    return (
        f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)
    )


def vector(values: Sequence[float]) -> str:
    return "[" + ", ".join(f"{value:.3g}" for value in values) + "]"
