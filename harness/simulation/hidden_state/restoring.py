"""What a subject or tester remembers, wherever it keeps it, and putting that back.

Memory is put back in place and not copied. So the user's own objects do the acting, solvers and
connections that cannot be copied still work, and only what has changed costs anything.
"""

import functools
import types
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np

from harness.simulation.hidden_state.snapshots import (
    Array,
    Items,
    Names,
    Restore,
    Snapshot,
    Tensor,
    is_deep,
    is_large,
)
from harness.utils.fingerprint import attribute_of, fingerprint, slot_names
from harness.utils.look_alikes import is_function
from harness.utils.provenance import is_installed, is_ours, is_users, package_of
from harness.utils.seeding import is_generator, reseed, set_state_of, state_of

_MAX_OBJECTS = 50_000
_MANY_OBJECTS = 1000  # those that are found after so many are taken for the rows of a table
_HUGE_ARRAY = 2**26  # bytes: too big to keep twice
# Their insides are no memory of a run, and to put them back would break them.
_LEFT_ALONE = {
    *("asyncio", "concurrent", "logging", "multiprocessing", "queue", "threading", "subprocess"),
    *("http", "io", "_io", "socket", "ssl", "tempfile", "pathlib", "unittest", "typing", "enum"),
    *("grpc", "zmq", "requests", "matplotlib", "numba", "stable_baselines3", "sb3_contrib"),
}
# Attributes of this project's own classes, which those classes keep correct by themselves.
_MANAGED_ATTRIBUTES = {"_hidden_state", "_seeds_by_start"}


class HiddenState:
    """All that can be reached from `roots`, as it is now.

    A random generator is not memory: to restore one would make all runs alike. It is reseeded.
    """

    def __init__(self, roots: Mapping[str, Any], *, captured: bool = False) -> None:
        self.generators: list[Any] = []
        self.iterators: list[str] = []  # these advance, and cannot be put back
        self._snapshots: list[Snapshot] = []
        self._tables: list[Snapshot] = []  # large, and so probably constant
        self._rows: list[Snapshot] = []  # likewise, by their number
        self.compares_large_data = True
        self._seen: dict[int, Any] = {}
        # Attributes come first, so that what is also in a closure counts as an attribute.
        self._queues: tuple[deque[Any], deque[Any]] = deque(), deque()
        for name, root in roots.items():
            self._queue(root, name, captured, nested=False)
        while any(self._queues) and len(self._seen) < _MAX_OBJECTS:
            value, *where = (self._queues[0] or self._queues[1]).popleft()
            before = len(self._snapshots)
            self._visit(value, *where)
            if is_large(value) or before >= _MANY_OBJECTS:
                (self._tables if is_large(value) else self._rows).extend(self._snapshots[before:])
                del self._snapshots[before:]
        self.handed_over = len(self.generators)  # those after these appeared in a run
        self._states = [state_of(generator) for generator in self.generators]
        self._own = [snapshot for snapshot in self._snapshots if not snapshot.captured]

    def reseed(self, *entropy: int) -> None:
        """With no `entropy`, from the operating system."""
        for index, generator in enumerate(self.generators):
            reseed(generator, *entropy, *[index] * bool(entropy))

    def restore(self, level: Restore) -> None:
        for snapshot in self._touched(level):
            self._adopt(snapshot.restore(level))

    def changed(self, level: Restore) -> list[str]:
        """The names of what `restore(level)` would put back."""
        return [name for snapshot in self._touched(level) for name in snapshot.changed(level)]

    def has_changed_large_data(self) -> bool:
        return not all(each.is_untouched() for each in (*self._tables, *self._rows))

    def made_on_first_use(self) -> dict[str, str]:
        """Digests of the attributes that were None or absent. A count or a flag is no set-up."""
        attributes = (each for each in self._own if isinstance(each, Names))
        made = {name: part for each in attributes for name, part in each.made_since().items()}
        digests = {}
        for name, part in made.items():
            if not isinstance(part, int) and not is_generator(part):
                with suppress(Exception):  # it may be any object at all
                    digests[name] = fingerprint(part)
        return digests

    def restore_original(self, level: Restore) -> None:
        """Leave everything as it was handed over, but for logs and counters."""
        self.restore(level)
        for generator, state in zip(self.generators, self._states, strict=False):
            set_state_of(generator, state)

    def _touched(self, level: Restore) -> list[Snapshot]:
        snapshots = self._snapshots if level >= Restore.CAPTURED else self._own
        if self._tables or self._rows:
            large = [each for each in self._tables if not each.has_its_size()]
            large = [*self._tables, *self._rows] if self.compares_large_data else large
            is_in_reach = level >= Restore.CAPTURED
            snapshots = snapshots + [each for each in large if is_in_reach or not each.captured]
        return [snapshot for snapshot in snapshots if not snapshot.is_untouched()]

    def _adopt(self, generators: list[Any]) -> None:
        """Generators that were made during a run, in the place of None or of nothing."""
        self.generators += [each for each in generators if each not in self.generators]

    def _queue(self, value: Any, name: str, captured: bool, *, nested: bool = True) -> None:
        if is_deep(value):
            self._queues[captured].append((value, name, captured, nested))

    def _visit(self, value: Any, name: str, captured: bool, nested: bool) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if is_generator(value):
            self.generators.append(value)
        elif isinstance(value, gymnasium.Space):
            self._queue(value.np_random, f"{name}.np_random", captured)
        elif isinstance(value, np.ndarray):
            if value.flags.writeable and value.dtype != object and value.nbytes < _HUGE_ARRAY:
                self._snapshots.append(Array(value, name, captured))
        elif Tensor.fits(value):
            self._snapshots.append(Tensor(value, name, captured))
        elif isinstance(value, dict):
            self._record(Names.of_dict(value, name, captured))
        elif isinstance(value, list | deque | set | bytearray):
            self._record(Items(value, name, captured))
        elif isinstance(value, tuple):
            for index, part in enumerate(value):
                self._queue(part, f"{name}[{index}]", captured)
        elif isinstance(value, functools.partial):
            self._queue(value.func, name, captured, nested=nested)
            for key, part in [*enumerate(value.args), *value.keywords.items()]:
                self._queue(part, f"{name}'s argument {key}", captured, nested=nested)
        elif is_function(value):
            self._visit_function(value)
        elif isinstance(value, type):
            for kind in filter(is_users, value.__mro__):
                names = [key for key in vars(kind) if key[:2] != "__" or key == "__call__"]
                self._record(Names.of_attributes(kind, names, kind.__name__, True))
        elif callable(value) and attribute_of(value, "__self__") is not None:
            self._queue(value.__self__, name, captured, nested=nested)
            self._queue(getattr(value, "__func__", None), name, True)
        elif isinstance(value, staticmethod | classmethod | property):
            self._queue(
                getattr(value, "fget", None) or getattr(value, "__func__", None), name, True
            )
        elif not isinstance(value, types.ModuleType) and package_of(type(value)) not in _LEFT_ALONE:
            self._visit_object(value, name, captured, nested)

    def _visit_object(self, value: Any, name: str, captured: bool, nested: bool) -> None:
        kind, attributes = type(value), attribute_of(value, "__dict__")
        if is_ours(kind):  # these reset themselves, but may hold something of the user's
            for key, part in (attributes or {}).items():
                if key not in _MANAGED_ATTRIBUTES:
                    self._queue(part, name, captured, nested=nested)
            return
        if issubclass(kind, Iterator):
            self.iterators.append(name)
        # A library's object inside the user's may be a client with a protocol to keep.
        captured = captured or (nested and is_installed(kind))
        if type(attributes) is dict:
            self._seen[id(attributes)] = attributes
            self._record(Names.of_dict(attributes, name, captured, are_attributes=True))
        if is_users(kind):
            self._record(Names.of_attributes(value, slot_names(value), name, captured))
            self._queue(kind, kind.__name__, True)

    def _visit_function(self, function: types.FunctionType) -> None:
        code, own = function.__code__, function.__name__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._record(Names.of_cell(cell, name))
        if not is_users(function):
            return
        self._queue((function.__defaults__, function.__kwdefaults__), f"{own}'s defaults", True)
        self._record(Names.of_dict(vars(function), own, True, are_attributes=True))
        names = names_in(code)
        modules = [function.__globals__.get(name) for name in names]
        spaces = [
            vars(each) for each in modules if type(each) is types.ModuleType and is_users(each)
        ]
        for space in [function.__globals__, *spaces]:
            self._record(Names.of_globals(space, [name for name in names if name in space]))

    def _record(self, snapshot: Names | Items) -> None:
        if snapshot.can_change:
            self._snapshots.append(snapshot)
        for name, part in snapshot.parts():
            self._queue(part, name, snapshot.captured)


def names_in(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return list(dict.fromkeys([*code.co_names, *(name for c in inner for name in names_in(c))]))
