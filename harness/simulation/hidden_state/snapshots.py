"""One container's contents at one moment, and how much of a later change to undo."""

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
_TABLE_BYTES, _TABLE_ITEMS = 2**17, 2000


class Restore(IntEnum):
    """What is put back before each run. Each level includes those before it.

    A job uses the lowest at which its runs repeat, so that the user's logs and counters fill.
    """

    ATTRIBUTES = 0  # of the object, a bound method's object or a partial's arguments
    LISTS = 1  # among those, the lists that have only grown
    CAPTURED = 2  # closures, globals, class attributes and libraries' objects
    COUNTERS = 3  # among those, the integers
    LOGS = 4  # and the containers that have only grown


def is_large(value: Any) -> bool:
    """Whether it is too large to compare before every run, unless it is known to change."""
    if isinstance(value, np.ndarray):
        return value.nbytes > _TABLE_BYTES
    is_container = isinstance(value, dict | list | tuple | set | frozenset | deque | bytearray)
    return is_container and len(value) > _TABLE_ITEMS


class Snapshot:
    name: str
    captured: bool

    def has_its_size(self) -> bool:
        """All that is asked of a table that is taken to be constant."""
        return True

    def is_untouched(self) -> bool:
        """A quick test, which may say False of an equal value."""
        raise NotImplementedError

    def changed(self, level: Restore) -> list[str]:
        return [self.name]

    def restore(self, level: Restore) -> list[Any]:
        """Returns the random generators that have appeared, which are left in place."""
        raise NotImplementedError


class Names(Snapshot):
    """Values by name: a dict, attributes, a closure's cell or a function's globals."""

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
        return cls(lambda: held, _into(held), label, captured, may_be_log=may_be_log, can_grow=True)

    @classmethod
    def of_globals(cls, held: dict[str, Any], names: list[str]) -> Self:
        return cls(lambda: {key: held.get(key, _ABSENT) for key in names}, _into(held), str, True)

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
        return ((self._label(key), part) for key, part in self._saved.items() if is_deep(part))

    def made_since(self) -> dict[str, Any]:
        """What stands where there was None or nothing."""
        now = self._read().items()
        new = ((key, part) for key, part in now if _is_empty(self._saved.get(key)))
        return {self._label(key): part for key, part in new if not _is_empty(part)}

    def has_its_size(self) -> bool:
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
            is_count = self.captured and type(old) is type(new) is int
            is_entry = self._may_be_log and old is _ABSENT
            needed = Restore.LOGS if is_entry else Restore.COUNTERS if is_count else 0
            if old is not new and level >= needed:
                keys.append(key)
        return keys


class Items(Snapshot):
    """A list, deque, set or bytearray."""

    can_change = True

    def __init__(self, held: Any, name: str, captured: bool) -> None:
        self._held, self._saved, self.name, self.captured = held, list(held), name, captured

    def parts(self) -> Iterator[tuple[str, Any]]:
        parts = enumerate(self._saved)
        return ((f"{self.name}[{index}]", part) for index, part in parts if is_deep(part))

    def has_its_size(self) -> bool:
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
        held, saved = self._held, self._saved
        if len(held) > len(saved) and (isinstance(held, set) or all(map(is_, held, saved))):
            return Restore.LOGS if self.captured else Restore.LISTS if type(held) is list else 0
        counts = all(
            old is new or type(old) is type(new) is int
            for old, new in zip(saved, held, strict=False)
        )
        return Restore.COUNTERS if self.captured and counts and len(held) == len(saved) else 0


class Array(Snapshot):
    def __init__(self, held: np.ndarray, name: str, captured: bool) -> None:
        self._held, self._saved, self.name, self.captured = held, held.tobytes(), name, captured

    def is_untouched(self) -> bool:
        held = self._held
        if held.nbytes > _TABLE_BYTES and held.flags.c_contiguous:  # without copying it
            return self._saved.startswith(held.reshape(-1).view(np.uint8).data)
        return held.tobytes() == self._saved

    def restore(self, level: Restore) -> list[Any]:
        self._held[...] = np.frombuffer(self._saved, self._held.dtype).reshape(self._held.shape)
        return []


class Tensor(Snapshot):
    """A torch tensor, which counts its own changes."""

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


def _into(held: dict[Any, Any]) -> Callable[[Any, Any], None]:
    def write(key: Any, value: Any) -> None:
        if value is _ABSENT:
            del held[key]
        else:
            held[key] = value

    return write


def _is_empty(value: Any) -> bool:
    return value is None or value is _ABSENT


def is_deep(value: Any) -> bool:
    return not is_dead(value) and not isinstance(value, _PLAIN)


def _are_identical(these: Any, those: Any) -> bool:
    return len(these) == len(those) and all(map(is_, these, those))


def _are_equal(this: Any, that: Any) -> bool:
    is_data = isinstance(this, int | float | str | np.generic | np.ndarray)
    return is_data and type(this) is type(that) and np.array_equal(this, that)
