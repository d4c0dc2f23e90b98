"""Shows progress on stderr: as a bar in a terminal, and as an occasional line in a log file."""

import time
from collections import Counter
from typing import ClassVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

# Seconds between the lines in a log file. The pause grows from the first value to the second.
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 300.0


class _Display:
    def __init__(self) -> None:
        console = Console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=20),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_interactive,
        )
        self._task = self._bar.add_task("starting", total=None, count="")
        self._label, self._done, self._totals = "", 0, Counter[str]()
        self._pause, self._due = _FIRST_PAUSE, 0.0
        self._bar.start()

    def advance(self, label: str, count: int, goal: int | None, unit: str) -> None:
        if label != self._label:
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(label, total=goal, count="")
            self._label, self._done = label, 0
        self._done += count
        self._totals[unit] += count
        so_far = f"{self._totals[unit]:,} {unit} in all"
        self._bar.update(self._task, completed=self._done, count=so_far)
        if self._bar.disable and time.monotonic() >= self._due:
            self._due = time.monotonic() + self._pause
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
            self._bar.console.out(f"{label}: {so_far}", highlight=False)

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.stop()


class ProgressBar:
    """A bar that is opened inside another shares its display, so the count never restarts."""

    _open: ClassVar[list[_Display]] = []

    def __init__(self, enabled: bool, unit: str = "runs") -> None:
        self._unit, self._display = unit, None
        if enabled:
            self._display = self._open[-1] if self._open else _Display()
            self._open.append(self._display)

    def advance(self, label: str, count: int, goal: int | None) -> None:
        if self._display:
            self._display.advance(label, count, goal, self._unit)

    def close(self) -> None:
        if display := self._display:
            self._display = None
            self._open.remove(display)
            if display not in self._open:
                display.close()
