"""Records the hidden state of a subject or tester, so that it can be restored before each run.

A controller may keep state anywhere: in an attribute, a closure, a global or a class. If that state
carried over, each run would depend on the runs before it. This module walks everything that can be
reached from the controller, and takes a snapshot of each mutable part.

State is restored in place, rather than by running a copy of the controller. That way the user's own
objects do the acting, solvers and connections that cannot be copied still work, and only the parts
that changed cost any time.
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
    is_large,
    may_hold_state,
)
from harness.utils.fingerprint import attribute_of, fingerprint, slot_names
from harness.utils.look_alikes import is_function
from harness.utils.provenance import is_installed, is_ours, is_users, package_of
from harness.utils.seeding import is_generator, reseed, set_state_of, state_of

_MAX_OBJECTS = 50_000
_MAX_ALWAYS_COMPARED = 1000  # snapshots beyond this number are treated like large data
_HUGE_ARRAY = 2**26  # bytes; a larger array is too big to keep a copy of
# Objects from these packages are not searched. Their internal state does not belong to a run, and
# restoring it would break them.
_SKIPPED_PACKAGES = {
    *("asyncio", "concurrent", "logging", "multiprocessing", "queue", "threading", "subprocess"),
    *("http", "io", "_io", "socket", "ssl", "tempfile", "pathlib", "unittest", "typing", "enum"),
    *("grpc", "zmq", "requests", "matplotlib", "numba", "stable_baselines3", "sb3_contrib"),
}
# Attributes of this project's own classes, which those classes keep correct by themselves.
_MANAGED_ATTRIBUTES = {"_hidden_state", "_seeds_by_start"}


class HiddenState:
    """A snapshot of all the mutable state that can be reached from `roots`.

    The keys of `roots` are the names to use in messages, such as "subject". State is called
    captured if it is reached through a closure, a global, a class or a library's object, rather
    than through plain attributes. With `captured=True` the roots themselves count as such.

    Random generators are collected and reseeded, but never restored between runs, since that would
    give every run the same noise.

    Attributes:
        generators: The random generators that were found.
        initial_generators: How many of them existed when the snapshot was taken. The rest were
            created during runs.
        iterators: The names of the iterators that were found, which cannot be rewound.
        compares_large_data: Whether large arrays and containers are compared in full before each
            run. Otherwise only a change in their length is noticed.
    """

    def __init__(self, roots: Mapping[str, Any], *, captured: bool = False) -> None:
        self.generators: list[Any] = []
        self.iterators: list[str] = []
        self._snapshots: list[Snapshot] = []
        self._large: list[Snapshot] = []  # large arrays and containers, which are probably constant
        self._numerous: list[Snapshot] = []  # parts of a structure with very many objects
        self.compares_large_data = True
        self._seen: dict[int, Any] = {}
        # The queue of plain attributes is emptied before the queue of captured values, so an object
        # that can be reached both ways counts as an attribute.
        self._queues: tuple[deque[Any], deque[Any]] = deque(), deque()
        for name, root in roots.items():
            self._queue(root, name, captured, nested=False)
        while any(self._queues) and len(self._seen) < _MAX_OBJECTS:
            value, *where = (self._queues[0] or self._queues[1]).popleft()
            before = len(self._snapshots)
            self._visit(value, *where)
            if is_large(value) or before >= _MAX_ALWAYS_COMPARED:
                (self._large if is_large(value) else self._numerous).extend(
                    self._snapshots[before:]
                )
                del self._snapshots[before:]
        self.initial_generators = len(self.generators)
        self._generator_states = [state_of(generator) for generator in self.generators]
        self._uncaptured = [snapshot for snapshot in self._snapshots if not snapshot.captured]

    def reseed(self, *entropy: int) -> None:
        """Seed each generator differently from `entropy`, or from the operating system if none."""
        for index, generator in enumerate(self.generators):
            reseed(generator, *entropy, *[index] * bool(entropy))

    def restore(self, level: Restore) -> None:
        """Undo the changes that `level` covers."""
        for snapshot in self._modified(level):
            self._add_generators(snapshot.restore(level))

    def changed(self, level: Restore) -> list[str]:
        """The names of the values that `restore(level)` would put back."""
        return [name for snapshot in self._modified(level) for name in snapshot.changed(level)]

    def has_changed_large_data(self) -> bool:
        return not all(each.is_untouched() for each in (*self._large, *self._numerous))

    def made_on_first_use(self) -> dict[str, str]:
        """Digests, by name, of attributes that were None or absent and now have a value.

        These may be lazy set-up, such as a model that is loaded on the first call. Integers and
        flags are left out, because they are more likely to be state.
        """
        attributes = (each for each in self._uncaptured if isinstance(each, Names))
        made = {name: part for each in attributes for name, part in each.newly_set().items()}
        digests = {}
        for name, part in made.items():
            if not isinstance(part, int) and not is_generator(part):
                with suppress(Exception):  # an arbitrary object may fail to be digested
                    digests[name] = fingerprint(part)
        return digests

    def restore_original(self, level: Restore) -> None:
        """Undo the changes that `level` covers, and rewind the random generators too."""
        self.restore(level)
        for generator, state in zip(self.generators, self._generator_states, strict=False):
            set_state_of(generator, state)

    def _modified(self, level: Restore) -> list[Snapshot]:
        """The snapshots, among those that `level` covers, whose contents may have changed."""
        snapshots = self._snapshots if level >= Restore.CAPTURED else self._uncaptured
        if self._large or self._numerous:
            large = [each for each in self._large if not each.has_same_length()]
            large = [*self._large, *self._numerous] if self.compares_large_data else large
            includes_captured = level >= Restore.CAPTURED
            snapshots = snapshots + [
                each for each in large if includes_captured or not each.captured
            ]
        return [snapshot for snapshot in snapshots if not snapshot.is_untouched()]

    def _add_generators(self, generators: list[Any]) -> None:
        """Keep track of generators that a run created, so that they are seeded from now on."""
        self.generators += [each for each in generators if each not in self.generators]

    def _queue(self, value: Any, name: str, captured: bool, *, nested: bool = True) -> None:
        if may_hold_state(value):
            self._queues[captured].append((value, name, captured, nested))

    def _visit(self, value: Any, name: str, captured: bool, nested: bool) -> None:
        """Take a snapshot of `value` if it is mutable, and queue the objects that it refers to.

        `nested` is False for a root, and for what merely wraps a root, as a partial does.
        """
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
        elif (
            not isinstance(value, types.ModuleType)
            and package_of(type(value)) not in _SKIPPED_PACKAGES
        ):
            self._visit_object(value, name, captured, nested)

    def _visit_object(self, value: Any, name: str, captured: bool, nested: bool) -> None:
        kind, attributes = type(value), attribute_of(value, "__dict__")
        if is_ours(kind):  # our classes reset themselves, but may hold the user's objects
            for key, part in (attributes or {}).items():
                if key not in _MANAGED_ATTRIBUTES:
                    self._queue(part, name, captured, nested=nested)
            return
        if issubclass(kind, Iterator):
            self.iterators.append(name)
        # A library's object inside the user's may be a network client, which restoring could put
        # out of step with its server. As captured state, it is restored only if runs need that.
        captured = captured or (nested and is_installed(kind))
        if type(attributes) is dict:
            self._seen[id(attributes)] = attributes
            self._record(Names.of_dict(attributes, name, captured, are_attributes=True))
        if is_users(kind):
            self._record(Names.of_attributes(value, slot_names(value), name, captured))
            self._queue(kind, kind.__name__, True)

    def _visit_function(self, function: types.FunctionType) -> None:
        """Record its closure and, in the user's own code, its defaults and the globals it uses."""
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
    """The global and attribute names that `code` uses, including those in nested functions."""
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return list(dict.fromkeys([*code.co_names, *(name for c in inner for name in names_in(c))]))
