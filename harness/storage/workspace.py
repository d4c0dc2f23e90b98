"""A folder that one job works in: locked, tied to its settings, and resumable."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from harness.base.errors import InputError
from harness.storage.folder import (
    RESULT_FILE,
    Folder,
    Saved,
    load_stored,
    make_folder,
    read_versioned,
    write_versioned,
)
from harness.storage.journal import Journal

_JOB, _CHECKPOINT, _LOCK = "job.json", "checkpoint.sqlite", ".lock"


class Workspace:
    """Holds the folder's lock until closed. `finished` is the job's result if it has one."""

    def __init__(self, folder: Folder, settings: Mapping[str, Any], *, overwrite: bool) -> None:
        self._folder = make_folder(folder)
        self._lock = FileLock(self._folder / _LOCK, thread_local=False)
        self.finished: Any = None
        self.journal: Journal | None = None
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"{folder} is in use by another job") from None
        try:
            self._claim(json.loads(json.dumps(settings)), overwrite)
        except BaseException:
            self.close()
            raise

    def finish(self, result: Saved) -> None:
        result.save(self._folder)
        self._close_journal()
        (self._folder / _CHECKPOINT).unlink()

    def close(self) -> None:
        self._close_journal()
        self._lock.release()

    def _claim(self, settings: dict[str, Any], overwrite: bool) -> None:
        folder = self._folder
        if overwrite:
            for name in (RESULT_FILE, _CHECKPOINT, f"{_CHECKPOINT}-journal", _JOB):
                (folder / name).unlink(missing_ok=True)
        if (folder / _JOB).exists():
            _refuse_other_settings(folder, read_versioned(folder / _JOB)["settings"], settings)
        elif not overwrite and any(path.name[0] != "." for path in folder.iterdir()):
            raise InputError(f"{folder} is not empty; choose another folder, or overwrite")
        else:
            write_versioned(folder / _JOB, {"settings": settings})
        if (folder / RESULT_FILE).exists():
            self.finished = load_stored(folder)
            (folder / _CHECKPOINT).unlink(missing_ok=True)
        else:
            self.journal = Journal(folder / _CHECKPOINT)

    def _close_journal(self) -> None:
        if self.journal is not None:
            self.journal.close()
            self.journal = None


def _refuse_other_settings(folder: Path, before: dict[str, Any], now: dict[str, Any]) -> None:
    if changed := [key for key in {**before, **now} if before.get(key) != now.get(key)]:
        raise InputError(
            f"{folder} holds a job with different settings ({', '.join(changed)}); "
            "choose another folder, or overwrite"
        )
