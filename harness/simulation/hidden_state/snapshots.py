"""Snapshots of single mutable objects: a dict, a list, an array or a tensor.

`HiddenState` is a collection of these. Each can tell whether its object has changed, and can undo
the change in place. `Restore` says which kinds of change are to be undone.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from enum import IntEnum
from operator import is_
from typing import Any, Self

import numpy as np

from harness.utils.fingerprint import is_dead
from harness.utils.seeding import is_generator

_PLAIN = str, bytes, int, float, complex, np.generic, type(None), range
_ABSENT = object()
_LARGE_BYTES, _LARGE_ITEMS = 2**17, 2000


class Restore(IntEnum):
    """How much hidden state is restored before each run. Each level includes the lower ones.

    A job uses the lowest level at which its runs are repeatable. Restoring more than that would
    needlessly empty the logs and counters that the user keeps for their own purposes.
    """

    ATTRIBUTES = 0  # of the controller, of a bound method's object, or of a partial's arguments
    LISTS = 1  # also attributes that are lists and have only grown, which may be logs
    CAPTURED = 2  # also closures, globals, class attributes and libraries' objects
    COUNTERS = 3  # also the integers in those places, which may be counters
    LOGS = 4  # also the containers in those places that have only grown, which may be logs


def is_large(value: Any) -> bool:
    """Whether it is so large that comparing it before every run would be slow."""
    if isinstance(value, np.ndarray):
        return value.nbytes > _LARGE_BYTES
    is_container = isinstance(value, dict | list | tuple | set | frozenset | deque | bytearray)
    return is_container and len(value) > _LARGE_ITEMS


class Snapshot:
    """The contents of one mutable object at one moment. `HiddenState` explains `captured`."""

    name: str
    captured: bool

    def has_same_length(self) -> bool:
        """The only test that is made of large data while it is assumed to be constant."""
        return True

    def is_untouched(self) -> bool:
        """A quick test. It may return False if a value was replaced by an equal one."""
        raise NotImplementedError

    def changed(self, level: Restore) -> list[str]:
        """The names of the values that `restore(level)` would put back."""
        return [self.name]

    def restore(self, level: Restore) -> list[Any]:
        """Undo the changes. Newly created random generators are left in place, and returned."""
        raise NotImplementedError


class Names(Snapshot):
    """A snapshot of named values: a dict, attributes, a closure variable or some globals.

    `read` returns the present values, `write` sets one of them, and `label` names one for a
    message. If it `may_be_log`, new keys are removed only at the level `Restore.LOGS`.
    """

    def __init__(
        self,
        read: Callable[[], dict[Any, Any]],
        write: Callable[[Any, Any], None],
        label: Callable[[Any], str],
        captured: bool,
        *,
        may_be_log: bool = False,
        can_grow: bool = False,
    ) -> None:
        self._read, self._write, self._label = read, write, label
        self.captured, self._may_be_log = captured, may_be_log
        self._saved = dict(read())
        self.can_change = can_grow or bool(self._saved)

    @classmethod
    def of_dict(
        cls, held: dict[Any, Any], name: str, captured: bool, *, are_attributes: bool = False
    ) -> Self:
        def label(key: Any) -> str:
            return f"{name}.{key}" if are_attributes else f"{name}[{key!r}]"

        may_be_log = captured and not are_attributes
        return cls(
            lambda: held, _writer_of(held), label, captured, may_be_log=may_be_log, can_grow=True
        )

    @classmethod
    def of_globals(cls, held: dict[str, Any], names: list[str]) -> Self:
        return cls(
            lambda: {key: held.get(key, _ABSENT) for key in names}, _writer_of(held), str, True
        )

    @classmethod
    def of_attributes(cls, owner: Any, names: list[str], name: str, captured: bool) -> Self:
        def read() -> dict[str, Any]:
            if isinstance(owner, type):
                return {key: vars(owner).get(key, _ABSENT) for key in names}
            return {key: getattr(owner, key, _ABSENT) for key in names}

        def write(key: str, value: Any) -> None:
            delattr(owner, key) if value is _ABSENT else setattr(owner, key, value)

        return cls(read, write, lambda key: f"{name}.{key}", captured)

    @classmethod
    def of_cell(cls, cell: Any, name: str) -> Self:
        def read() -> dict[str, Any]:
            try:
                return {name: cell.cell_contents}
            except ValueError:  # a variable that has no value yet
                return {name: None}

        return cls(read, lambda _, value: setattr(cell, "cell_contents", value), str, True)

    def parts(self) -> Iterator[tuple[str, Any]]:
        """The saved values that may hold further state, each with its name."""
        return (
            (self._label(key), part) for key, part in self._saved.items() if may_hold_state(part)
        )

    def newly_set(self) -> dict[str, Any]:
        """The values that were None or absent when the snapshot was taken, and are set now."""
        now = self._read().items()
        new = ((key, part) for key, part in now if _is_empty(self._saved.get(key)))
        return {self._label(key): part for key, part in new if not _is_empty(part)}

    def has_same_length(self) -> bool:
        return len(self._read()) == len(self._saved)

    def is_untouched(self) -> bool:
        return _are_identical(self._read().values(), self._saved.values())

    def changed(self, level: Restore) -> list[str]:
        now = self._read()
        return [
            self._label(key)
            for key in self._to_restore(now, level)
            if not _are_equal(now.get(key, _ABSENT), self._saved.get(key, _ABSENT))
            and not is_generator(now.get(key))
        ]

    def restore(self, level: Restore) -> list[Any]:
        now, appeared = self._read(), []
        for key in self._to_restore(now, level):
            if is_generator(now.get(key)) and not is_generator(self._saved.get(key)):
                appeared.append(now[key])
                self._saved[key] = now[key]
            else:
                self._write(key, self._saved.get(key, _ABSENT))
        return appeared

    def _to_restore(self, now: dict[Any, Any], level: Restore) -> list[Any]:
        keys = []
        for key in self._saved | now:
            old, new = self._saved.get(key, _ABSENT), now.get(key, _ABSENT)
            is_counter = self.captured and type(old) is type(new) is int
            is_log_entry = self._may_be_log and old is _ABSENT
            needed = Restore.LOGS if is_log_entry else Restore.COUNTERS if is_counter else 0
            if old is not new and level >= needed:
                keys.append(key)
        return keys


class Items(Snapshot):
    """A snapshot of a list, deque, set or bytearray."""

    can_change = True

    def __init__(self, held: Any, name: str, captured: bool) -> None:
        self._held, self._saved, self.name, self.captured = held, list(held), name, captured

    def parts(self) -> Iterator[tuple[str, Any]]:
        parts = enumerate(self._saved)
        return ((f"{self.name}[{index}]", part) for index, part in parts if may_hold_state(part))

    def has_same_length(self) -> bool:
        return len(self._held) == len(self._saved)

    def is_untouched(self) -> bool:
        return _are_identical(self._held, self._saved)

    def changed(self, level: Restore) -> list[str]:
        return [self.name] if level >= self._level_needed() else []

    def restore(self, level: Restore) -> list[Any]:
        if level >= self._level_needed():
            self._held.clear()
            (self._held.update if isinstance(self._held, set) else self._held.extend)(self._saved)
        return []

    def _level_needed(self) -> int:
        """The lowest level that undoes this change. It is higher for a likely log or counter."""
        held, saved = self._held, self._saved
        if len(held) > len(saved) and (isinstance(held, set) or all(map(is_, held, saved))):
            return Restore.LOGS if self.captured else Restore.LISTS if type(held) is list else 0
        counts = all(
            old is new or type(old) is type(new) is int
            for old, new in zip(saved, held, strict=False)
        )
        return Restore.COUNTERS if self.captured and counts and len(held) == len(saved) else 0


class Array(Snapshot):
    """A snapshot of a NumPy array."""

    def __init__(self, held: np.ndarray, name: str, captured: bool) -> None:
        self._held, self._saved, self.name, self.captured = held, held.tobytes(), name, captured

    def is_untouched(self) -> bool:
        held = self._held
        if held.nbytes > _LARGE_BYTES and held.flags.c_contiguous:  # compare without making a copy
            return self._saved.startswith(held.reshape(-1).view(np.uint8).data)
        return held.tobytes() == self._saved

    def restore(self, level: Restore) -> list[Any]:
        self._held[...] = np.frombuffer(self._saved, self._held.dtype).reshape(self._held.shape)
        return []


class Tensor(Snapshot):
    """A snapshot of a torch tensor. Torch counts in-place changes, so no values are compared."""

    def __init__(self, held: Any, name: str, captured: bool) -> None:
        self._held, self._saved = held, held.detach().clone()
        self.name, self.captured, self._version = name, captured, held._version

    @staticmethod
    def fits(value: Any) -> bool:
        kind = getattr(sys.modules.get("torch"), "Tensor", ())
        return isinstance(value, kind) and not value.is_inference()

    def is_untouched(self) -> bool:
        return bool(self._held._version == self._version)

    def restore(self, level: Restore) -> list[Any]:
        self._held.detach().copy_(self._saved)
        self._version = self._held._version
        return []


def _writer_of(held: dict[Any, Any]) -> Callable[[Any, Any], None]:
    def write(key: Any, value: Any) -> None:
        if value is _ABSENT:
            del held[key]
        else:
            held[key] = value

    return write


def _is_empty(value: Any) -> bool:
    return value is None or value is _ABSENT


def may_hold_state(value: Any) -> bool:
    """False for a number, a string or another plain value that cannot change or hold anything."""
    return not is_dead(value) and not isinstance(value, _PLAIN)


def _are_identical(these: Any, those: Any) -> bool:
    return len(these) == len(those) and all(map(is_, these, those))


def _are_equal(this: Any, that: Any) -> bool:
    is_data = isinstance(this, int | float | str | np.generic | np.ndarray)
    return is_data and type(this) is type(that) and np.array_equal(this, that)
