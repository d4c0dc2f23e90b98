"""Enforces `time_limit` by ending the worker process, which works even if it hangs in C code."""

import faulthandler
import os
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any


def time_limited(seconds: float | None) -> AbstractContextManager[None]:
    """End this process if the block takes longer than `seconds`. None means no limit."""
    return nullcontext() if seconds is None else _exiting_after(seconds)


@contextmanager
def _exiting_after(seconds: float) -> Iterator[None]:
    """Time that numba spends compiling is not counted, since only the first run pays it."""
    with ExitStack() as held:
        silence = os.open(os.devnull, os.O_WRONLY)
        held.callback(os.close, silence)
        clock = _Clock(seconds, silence)
        if "numba" in sys.modules:
            from numba.core import event

            event.Listener.register(_Clock)
            held.enter_context(event.install_listener("numba:compiler_lock", clock))
        clock.go()
        held.callback(clock.stop)
        yield


class _Clock:
    """A countdown that can be paused, and that exits the process when it reaches zero."""

    def __init__(self, seconds: float, file: int) -> None:
        self._left, self._file, self._compiling = seconds, file, 0

    def go(self) -> None:
        self._since = time.monotonic()
        faulthandler.dump_traceback_later(max(self._left, 1e-3), exit=True, file=self._file)

    def stop(self) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._left -= time.monotonic() - self._since

    def notify(self, event: Any) -> None:
        """Called when numba takes or releases its compiler's lock, which it may take repeatedly."""
        if event.is_start and not self._compiling:
            self.stop()
        self._compiling += 1 if event.is_start else -1
        if not self._compiling:
            self.go()
