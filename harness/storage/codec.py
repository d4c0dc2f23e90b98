"""Converts dataclasses to JSON and plain arrays, and back.

Decoding builds only the types that are registered here, so loading a result never runs code.
"""

import dataclasses
import hashlib
import io
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from harness.utils.fingerprint import ADDED_LATER, unused_fields
from harness.utils.notes import Note

T = TypeVar("T", bound=type)

NOT_STORED = {"stored": False}  # the metadata of a field that holds code
_TYPES: dict[tuple[str, str], type] = {}
_TAGS: dict[type, str] = {}


def stored(tag: str, kind: str = "") -> Callable[[T], T]:
    """Register a dataclass. Its tag and field names become part of the stored format.

    Several may share a tag, each with its own value of a field `kind`.
    """

    def register(cls: T) -> T:
        _TYPES[tag, kind], _TAGS[cls] = cls, tag
        return cls

    return register


def added_later(default: Any) -> Any:
    """A field that older files lack. At its default it is neither stored nor digested."""
    return dataclasses.field(default=default, metadata=ADDED_LATER)


class _Numbered(dict[str, np.ndarray]):
    """Arrays that are named by their position, which is quicker than naming them by content."""


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as JSON data. Its arrays go into `arrays`, named by content so each is kept once."""
    if isinstance(value, np.ndarray):
        name = str(len(arrays)) if isinstance(arrays, _Numbered) else _digest(value)
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, Note):
        return {"$note": encode(value.summary(), arrays)}
    if type(value) in _TAGS:
        names = [field.name for field in dataclasses.fields(value) if field.metadata != NOT_STORED]
        unused = unused_fields(value)
        parts = {name: encode(getattr(value, name), arrays) for name in names if name not in unused}
        return {"$type": _TAGS[type(value)], **parts}
    if isinstance(value, Mapping):
        parts = {key: encode(part, arrays) for key, part in value.items()}
        return {"$dict": parts} if any(key.startswith("$") for key in parts) else parts
    if isinstance(value, list | tuple):
        return [encode(part, arrays) for part in value]
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _digest(array: np.ndarray) -> str:
    digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).data if array.size else b"")
    return digest.hexdigest()[:20]


def decode(data: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(data, list):
        return [decode(part, arrays) for part in data]
    if not isinstance(data, dict):
        return data
    if "$array" in data:
        return arrays[data["$array"]]
    if "$float" in data:
        return float(data["$float"])
    if "$note" in data:
        return Note.from_summary(decode(data["$note"], arrays))
    if "$dict" in data:
        return {key: decode(part, arrays) for key, part in data["$dict"].items()}
    parts = {key: decode(part, arrays) for key, part in data.items() if key != "$type"}
    if (tag := data.get("$type")) is None:
        return parts
    return (_TYPES.get((tag, "")) or _TYPES[tag, parts.get("kind", "")])(**parts)


def pack_arrays(arrays: Mapping[str, Any], *, compress: bool) -> bytes:
    file = io.BytesIO()
    (np.savez_compressed if compress else np.savez)(file, allow_pickle=False, **arrays)
    return file.getvalue()


def unpack_arrays(content: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return dict(file)


def to_bytes(value: Any) -> bytes:
    """A line of JSON, then its arrays in turn, each as a `.npy`."""
    arrays, file = _Numbered(), io.BytesIO()
    file.write(json.dumps(encode(value, arrays)).encode() + b"\n")
    for array in arrays.values():
        np.save(file, array, allow_pickle=False)
    return file.getvalue()


def from_bytes(content: bytes) -> Any:
    file, arrays = io.BytesIO(content), dict[str, np.ndarray]()
    header = json.loads(file.readline())
    if content.startswith(b"PK", file.tell()):  # format 1 had an `.npz`
        return decode(header, unpack_arrays(file.read()))
    while file.tell() < len(content):
        arrays[str(len(arrays))] = np.load(file, allow_pickle=False)
    return decode(header, arrays)
