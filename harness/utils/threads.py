"""Small matrices use one BLAS thread.

More threads gain nothing at these sizes, and on a busy machine they wait for each other. With one,
sums also come out the same whatever the machine's size.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_lock, _limits = Lock(), list[ExitStack]()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Use one BLAS thread within this block, or this decorated function.

    The limit applies to the whole process, so it is lifted only when the last block has ended.
    """
    with _lock:
        _limits.append(ExitStack())
        if len(_limits) == 1:
            _limits[0].enter_context(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().close()


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once, with SciPy's loaded too."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")
