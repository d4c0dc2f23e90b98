"""The stored folder: `result.json`, and the arrays it names. See docs/formats.md."""

import errno
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from harness.storage.codec import decode, encode, pack_arrays, unpack_arrays
from harness.utils.arguments import checks_arguments
from harness.utils.errors import InputError, summarise

FORMAT_VERSION = 3
RESULT_FILE, JOB_FILE, CHECKPOINT_FILE = "result.json", "job.json", "checkpoint.sqlite"
REFERENCE_FILE = "reference-runs.bin"
TABLES = "verdicts", "sets", "cross_failures", "overlaps", "ranking", "conditions", "witnesses"
TRAINED_FOLDER = "trained"  # holds the testers that were trained for a job
CHANGES_FOLDER = "changes"  # of a study: a numbered job folder for each two subjects compared
DERIVED_FILES = ["report.html", "tables/summary.json", *(f"tables/{name}.csv" for name in TABLES)]
_IF_READ_ONLY = "choose another place, or give yourself permission to write there"

Folder = str | os.PathLike[str]


class Saved:
    """Gives a stored dataclass its `save`."""

    @checks_arguments
    def save(self, folder: Folder, *, overwrite: bool = False) -> None:
        """Write this to a folder, for `harness.load`.

        Args:
            folder: Where to. It is made if need be.
            overwrite: Replace a result that is there.

        Raises:
            InputError: The folder holds a result or job, or is in use.

        Example:
            >>> import harness
            >>> harness.estimate(harness.GymSystem("safegym:TwoRobotCBF-v0"), runs=100).save("rate")
            >>> harness.load("rate").runs
            100
        """
        folder = make_folder(folder)
        refuse_to_save_over(folder, overwrite)
        with locked(folder):
            write_result(self, folder)
            remove_leftovers(folder)


def refuse_to_save_over(folder: Path, overwrite: bool) -> None:
    if not overwrite and any((folder / name).exists() for name in (RESULT_FILE, JOB_FILE)):
        raise InputError(f"{folder} already holds a result or job; choose another, or overwrite")


def locked(folder: Path) -> AbstractContextManager[Any]:
    """Take the folder's lock. The system releases it if this process dies."""
    try:
        with _refusing_if_read_only(lock := folder / ".lock"):
            return FileLock(lock, thread_local=False).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder} is in use by another job") from None


def write_result(result: Saved, folder: Path, job: str | None = None) -> None:
    """Write `result`. If a job made it in this folder, `job` is the digest of its settings."""
    arrays: dict[str, np.ndarray] = {}
    data = encode(result, arrays)
    content = pack_arrays(arrays, compress=True)
    digest = hashlib.sha256(content).hexdigest()
    # The arrays go first, under a new name, so a crash leaves the old result or the new.
    write_atomically(_arrays_file(folder, digest), content)
    write_versioned(folder / RESULT_FILE, {"arrays_sha256": digest, "job": job, "result": data})
    for file in folder.glob("arrays-" + "[0-9a-f]" * 12 + ".npz"):
        if file != _arrays_file(folder, digest):
            file.unlink()


def remove_leftovers(folder: Path) -> None:
    """Remove what an earlier job wrote, so that its report is not mistaken for the new one's."""
    remove(folder, JOB_FILE, REFERENCE_FILE, f"{CHECKPOINT_FILE}*", *DERIVED_FILES)
    remove(folder, f"{TRAINED_FOLDER}/attacker-*.*[nz]")
    for job in folder.glob(f"{CHANGES_FOLDER}/*/{JOB_FILE}"):
        remove(job.parent, RESULT_FILE, "arrays-*.npz")
        remove_leftovers(job.parent)


def remove(folder: Path, *patterns: str) -> None:
    for pattern in patterns:
        for file in folder.glob(pattern):
            file.unlink()


def load_stored(folder: Folder) -> Any:
    folder = Path(folder)
    if folder.name == RESULT_FILE:
        folder = folder.parent
    if not (folder / RESULT_FILE).is_file():
        unfinished = (folder / JOB_FILE).is_file()
        hint = "its job is unfinished; run it again to resume" if unfinished else "no result.json"
        raise InputError(f"{folder} holds no result: {hint}")
    document = read_versioned(folder / RESULT_FILE)
    try:
        file = _arrays_file(folder, document["arrays_sha256"])
        content = file.read_bytes()
        if hashlib.sha256(content).hexdigest() != document["arrays_sha256"]:
            raise ValueError(f"{file.name} is truncated or was changed")
        return decode(document["result"], unpack_arrays(content))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"the result in {folder} is damaged ({summarise(error)})") from None


@checks_arguments
def make_folder(folder: Folder) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):  # said now, and not after the work is done
        holds = os.access(Path(folder) / RESULT_FILE, os.R_OK)
        reading = ". To read the result that it holds, use harness.load" * holds
        raise InputError(f"cannot write to the folder {folder}; {_IF_READ_ONLY}{reading}")
    return Path(folder)


@contextmanager
def _refusing_if_read_only(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        raise InputError(f"cannot write {path} ({error.strerror}); {_IF_READ_ONLY}") from None


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name, or overwrite")


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    with _refusing_if_read_only(path):
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


def write_versioned(path: Path, document: dict[str, Any], version: int = FORMAT_VERSION) -> None:
    text = json.dumps({"format_version": version, **document}, indent=1, allow_nan=False)
    write_atomically(path, text.encode() + b"\n")


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
        version = int(document["format_version"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is truncated or damaged ({summarise(error)})") from None
    check_version(path, version)
    return dict(document)


def check_version(path: Path, version: int, newest: int = FORMAT_VERSION) -> None:
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, newer than the {newest} that this "
            "release reads; upgrade safegym-harness"
        )


def _arrays_file(folder: Path, digest: str) -> Path:
    return folder / f"arrays-{digest[:12]}.npz"
