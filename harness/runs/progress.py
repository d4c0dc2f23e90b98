"""Progress on stderr: a bar in a terminal, an occasional line in a log."""

import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 5.0


class ProgressBar:
    def __init__(self, enabled: bool, unit: str = "runs") -> None:
        console = Console(stderr=True)
        self._logs = enabled and not console.is_interactive
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=20),
            TextColumn(f"{{task.completed:,.0f}} {unit}"),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not enabled or self._logs,
        )
        self._unit, self._label, self._done = unit, "", 0
        self._task = self._bar.add_task("starting", total=None)
        self._last_line = -_SECONDS_BETWEEN_LINES
        self._bar.start()

    def advance(self, label: str, count: int, goal: int | None) -> None:
        if label != self._label:
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(label, total=goal)
            self._label, self._done = label, 0
        self._done += count
        self._bar.update(self._task, completed=self._done)
        if self._logs and time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            line = f"{label}: {self._done:,} {f'of {goal:,} ' if goal else ''}{self._unit}"
            self._bar.console.out(line, highlight=False)

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.stop()
