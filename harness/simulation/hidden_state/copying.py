"""Makes copies of a subject or tester as it was at one moment.

`HiddenState` restores only the state that it knows how to find. Copies are made by pickling
instead, so comparing their runs with the original's is an independent check that nothing was
missed.

Everything that can be pickled is copied, including closures and the globals that a function names.
The rest is shared with the original: classes, locks, files, large arrays and compiled solvers.
"""

import io
import pickle
import types
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np

from harness.simulation.hidden_state.restoring import names_in
from harness.simulation.hidden_state.snapshots import Tensor, is_large
from harness.utils.fingerprint import is_dead
from harness.utils.look_alikes import is_function
from harness.utils.provenance import is_ours, is_users, package_of
from harness.utils.seeding import global_generators

_PLAIN = {str, bytes, int, float, bool, types.NoneType}
_CONTAINERS = {list, tuple, dict, set, frozenset, types.CellType, types.MethodType}
_SHARED = type, types.ModuleType, types.CodeType, gymnasium.Env
_SHARED_PACKAGES = {"logging", "numba", "matplotlib", "tempfile"}
# A controller that holds an object from these packages is not copied at all. The copy would talk to
# the same thread or server, and could leave the original out of step or waiting for ever.
_CONNECTIONS = {
    *("asyncio", "concurrent", "multiprocessing", "queue", "_queue", "threading", "subprocess"),
    *("http", "socket", "ssl", "grpc", "zmq", "requests"),
}


class ControllerCopier:
    """Pickles `original` at once, so that later runs of it do not affect the copies."""

    def __init__(self, original: Any) -> None:
        self._original, self._bytes = original, b""
        pickler = _Pickler(buffer := io.BytesIO())
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            pickler.dump(original)
            self._bytes = buffer.getvalue()
        self._shared = pickler.shared

    def copy(self) -> Any:
        """A new copy on each call, or the original itself if it cannot be copied."""
        with suppress(Exception):
            return _Unpickler(io.BytesIO(self._bytes), self._shared).load()
        return self._original


class _Globals:
    """A placeholder that unpickles as one copy of a module's globals, shared by its functions."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.read = lambda: dict(names)


class _Pickler(pickle.Pickler):
    """Pickles the user's functions by value, and collects in `shared` what is not to be copied."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.shared: dict[int, Any] = {id(each): each for each in global_generators()}
        self._globals: dict[int, _Globals] = {}

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in _PLAIN or not (id(value) in self.shared or _is_shared(value)):
            return None
        self.shared[id(value)] = value
        return id(value)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _Globals):
            return value.read, ()
        if isinstance(value, types.MethodType):
            return types.MethodType, (value.__func__, value.__self__)
        if isinstance(value, types.CellType):
            with suppress(ValueError):  # a variable that has no value yet
                return types.CellType, (), [value.cell_contents], None, None, _fill_cell
            return types.CellType, ()
        if not is_function(value):
            return NotImplemented
        names, code = value.__globals__, value.__code__
        space = self._globals.setdefault(id(names), _Globals(names))
        named = {name: names[name] for name in names_in(code) if name in names}
        state = named, vars(value), value.__defaults__, value.__kwdefaults__
        made_from = code, space, value.__name__, None, value.__closure__
        return types.FunctionType, made_from, state, None, None, _fill_function


class _Unpickler(pickle.Unpickler):
    """Reads only what `_Pickler` wrote in this process, and never data from a file."""

    def __init__(self, file: io.BytesIO, shared: dict[int, Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]


def _is_shared(value: Any) -> bool:
    """Whether a copy should refer to this very object, instead of to a copy of it."""
    kind = type(value)
    if is_dead(value) or isinstance(value, _SHARED) or Tensor.fits(value) or is_large(value):
        return True
    if kind is types.FunctionType:
        return not is_users(value)
    if kind in _CONTAINERS or isinstance(value, np.ndarray | _Globals):
        return False
    if package_of(kind) in _CONNECTIONS:
        raise pickle.PicklingError
    # When a copy is discarded, its `__del__` might close a file that the original still uses.
    if package_of(kind) in _SHARED_PACKAGES or hasattr(kind, "__del__"):
        return True
    if is_users(kind) or is_ours(kind) or package_of(kind) in ("functools", "collections"):
        return not _succeeds(lambda: isinstance(value.__reduce_ex__(5), tuple))
    # A library's object is copied whole or not at all, since its parts must stay consistent.
    return not _succeeds(lambda: bool(pickle.dumps(value, 5, buffer_callback=lambda _: None)))


def _succeeds(attempt: Callable[[], bool]) -> bool:
    with suppress(Exception):
        return attempt()
    return False


def _fill_cell(cell: Any, contents: list[Any]) -> None:
    (cell.cell_contents,) = contents


def _fill_function(function: Any, state: Any) -> None:
    named, attributes, function.__defaults__, function.__kwdefaults__ = state
    function.__globals__.update(named)
    vars(function).update(attributes)
