"""A folder that one job works in: locked, tied to its settings, and resumable."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from harness.storage import folder as files
from harness.storage.checkpoint import Checkpoint
from harness.storage.codec import from_bytes, to_bytes
from harness.storage.folder import (
    CHECKPOINT_FILE,
    JOB_FILE,
    REFERENCE_FILE,
    RESULT_FILE,
    TRAINED_FOLDER,
    Folder,
    Saved,
)
from harness.utils.errors import InputError, summarise
from harness.utils.fingerprint import fingerprint

ADVICE = "choose another folder, or overwrite"

_BUDGET = "max_runs"
_NOT_IN_FORMAT_1 = {"time_limit", "check", "failure set", "members", "challenge"}
_ATTEMPTS_OF_LEARNED_IN_FORMAT_1 = 8


class JobFolder:
    """Holds the folder's lock until closed. It has either a `finished` result or a `checkpoint`.

    A job that `can_go_on` keeps its checkpoint when it ends, so that it can be continued with a
    larger `max_runs`. The folder then counts as unfinished again, and its old result is `earlier`
    until a new one replaces it.
    """

    def __init__(
        self,
        folder: Folder,
        settings: Mapping[str, Any],
        *,
        overwrite: bool = False,
        can_go_on: bool = False,
    ) -> None:
        self.path, self._can_go_on = files.make_folder(folder), can_go_on
        self.finished: Any = None
        self.earlier: Any = None
        self.checkpoint: Checkpoint | None = None
        self._budget = settings.get(_BUDGET)
        with ExitStack() as held:
            held.enter_context(files.locked(self.path))
            if overwrite:
                (self.path / RESULT_FILE).unlink(missing_ok=True)
                files.remove_leftovers(self.path)
            self._job = self._claim(json.loads(json.dumps(settings)), overwrite)
            if (self.path / RESULT_FILE).exists():
                self.finished = self._own_result()
            if self._budget != self._job["settings"].get(_BUDGET):
                self._refuse_unless_it_can_go_on()
                self.finished, self.earlier = None, self.finished
            if self.finished is None:
                self.checkpoint = held.enter_context(closing(self._open_checkpoint()))
            self._held = held.pop_all()

    def references(self) -> dict[str, Any]:
        """The runs and digests, by scope, that show later whether the system is still the same."""
        file = self.path / REFERENCE_FILE
        if not file.exists():
            return {}
        try:
            document = from_bytes(file.read_bytes())
            version, references = int(document["format_version"]), dict(document["references"])
        except (
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RecursionError,
            zipfile.BadZipFile,
        ) as error:
            raise InputError(f"{file} is truncated or damaged ({summarise(error)})") from None
        files.check_version(file, version)
        return references

    def keep_reference(self, scope: str, reference: Any) -> None:
        references = self.references() | {scope: reference}
        document = {"format_version": files.FORMAT_VERSION, "references": references}
        files.write_atomically(self.path / REFERENCE_FILE, to_bytes(document))

    def finish(self, result: Saved) -> None:
        if self.checkpoint is not None:
            self.checkpoint.close()
        if self.earlier is not None:
            files.remove(self.path, *files.DERIVED_FILES)
        files.write_result(result, self.path, self._digest())
        if self._budget != self._job["settings"].get(_BUDGET):
            job = {"settings": self._job["settings"] | {_BUDGET: self._budget}}
            files.write_versioned(self.path / JOB_FILE, job, self._job["format_version"])
        if not self._can_go_on:
            (self.path / CHECKPOINT_FILE).unlink()
        self.finished, self.checkpoint = result, None

    def close(self) -> None:
        self._held.close()

    def _claim(self, settings: dict[str, Any], overwrite: bool) -> dict[str, Any]:
        """Record these settings as the folder's, or check that they match all but its budget."""
        folder = self.path
        if (folder / JOB_FILE).exists():
            if self._holds_work():
                self._refuse_other_settings(job := self._read_job(), settings)
                return job
            (folder / REFERENCE_FILE).unlink(missing_ok=True)
        elif not overwrite:
            refuse_foreign_files(folder)
        files.write_versioned(folder / JOB_FILE, {"settings": settings})
        return self._read_job()

    def _read_job(self) -> dict[str, Any]:
        job = files.read_versioned(file := self.path / JOB_FILE)
        settings = job.get("settings")
        if not isinstance(settings, dict) or not isinstance(settings.get(_BUDGET), int | None):
            raise InputError(f"{file} is damaged: it does not hold a job's settings; {ADVICE}")
        return job

    def _digest(self) -> str:
        return fingerprint(json.dumps(self._job["settings"] | {_BUDGET: None}, sort_keys=True))

    def _own_result(self) -> Any:
        """The stored result, if it is this job's. Before format 3 a result did not name its job."""
        result, document = (
            files.load_stored(self.path),
            files.read_versioned(self.path / RESULT_FILE),
        )
        is_older = max(document["format_version"], self._job["format_version"]) < 3
        if not is_older and document.get("job") != self._digest():
            raise InputError(f"the result in {self.path} is not that of the folder's job; {ADVICE}")
        return result

    def _refuse_unless_it_can_go_on(self) -> None:
        before = self._job["settings"].get(_BUDGET) or getattr(self.finished, "runs", 0)
        if not self._can_go_on or (self._budget or 0) <= before:
            larger = f"give a max_runs above {before:,} to go on from it, " * self._can_go_on
            raise InputError(
                f"{self.path} holds a job with different settings (max_runs); {larger}{ADVICE}"
            )
        if not (self.path / CHECKPOINT_FILE).exists():
            raise InputError(
                f"{self.path} did not keep its runs, so a larger max_runs cannot go on from them; "
                f"{ADVICE}"
            )

    def _refuse_other_settings(self, job: dict[str, Any], settings: dict[str, Any]) -> None:
        before = job["settings"]
        unknown = _NOT_IN_FORMAT_1 if job["format_version"] == 1 else set()
        keys = [key for key in before | settings if key not in {*unknown, _BUDGET}]
        if changed := ", ".join(key for key in keys if before.get(key) != settings.get(key)):
            raise InputError(
                f"{self.path} holds a job with different settings ({changed}); {ADVICE}"
            )

    def _open_checkpoint(self) -> Checkpoint:
        settings = self._read_job()["settings"]
        limit = _ATTEMPTS_OF_LEARNED_IN_FORMAT_1 if settings.get("method") == "learned" else 2**62
        job = zlib.crc32(json.dumps(settings | {_BUDGET: None}, sort_keys=True).encode()) >> 1
        return Checkpoint(self.path / CHECKPOINT_FILE, limit, job)

    def _holds_work(self) -> bool:
        """Whether there is a result or any outcome. If not, another job may take the folder."""
        if (self.path / RESULT_FILE).exists():
            return True
        with closing(self._open_checkpoint()) as checkpoint:
            return not checkpoint.is_empty()


def refuse_foreign_files(folder: Path) -> None:
    """Refuse a folder that holds the user's own files, so that none of them is overwritten."""
    names = {path.name for path in folder.glob("*") if path.name[0] != "."} - {TRAINED_FOLDER}
    if names and JOB_FILE not in names:
        raise InputError(f"{folder} is not empty; {ADVICE}")
