"""Ends a worker whose run takes too long, even inside C code."""

import faulthandler
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def dying_after(seconds: float) -> Iterator[None]:
    """End this process if the block outlasts `seconds`. The clock stops while numba compiles."""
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
    def __init__(self, seconds: float, file: int) -> None:
        self._left, self._file, self._compiling = seconds, file, 0

    def go(self) -> None:
        self._since = time.monotonic()
        faulthandler.dump_traceback_later(max(self._left, 1e-3), exit=True, file=self._file)

    def stop(self) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._left -= time.monotonic() - self._since

    def notify(self, event: Any) -> None:
        """numba has taken or released its compiler's lock, which nests."""
        if event.is_start and not self._compiling:
            self.stop()
        self._compiling += 1 if event.is_start else -1
        if not self._compiling:
            self.go()
