"""The checkpoint: the outcome of every run so far, stored under the request that asked for it.

A job depends only on its seed and its outcomes, so no method needs to save its state. A resumed job
starts from the beginning, asks for the same runs, and finds their outcomes here. After an upgrade
or on another machine it may ask for other runs. The stored outcomes are then set aside, and the job
starts again with them as training data.

It is an SQLite database, so killing the process cannot damage it. A "scope" is the part of it that
belongs to one job, or to one subject of a study.
"""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from harness.storage.codec import from_bytes, to_bytes
from harness.storage.folder import check_version
from harness.utils.errors import InputError, summarise

FORMAT_VERSION = 2
_SECONDS_AT_RISK = 0.25

_TABLES = [
    "parts(request TEXT, first_run INTEGER, outcomes BLOB, PRIMARY KEY (request, first_run))",
    "set_aside(scope TEXT, outcomes BLOB)",
    "scopes(scope TEXT PRIMARY KEY, spending REAL, spent REAL, restarts INT, from_format_1 INT)",
    "stops(job INT, message TEXT, is_random INT)",
]
_ANY_OUTCOME = "SELECT 1 FROM parts UNION ALL SELECT 1 FROM set_aside LIMIT 1"
_SCOPE = "substr(request, 1, length(request) - 32)"  # a request is its scope, then a digest


def _decoded(part: Any) -> Any:
    try:
        return from_bytes(part)
    except Exception as error:
        raise sqlite3.DatabaseError(f"it is damaged ({summarise(error)})") from None


class History(NamedTuple):
    """How often the job of one scope has had to start again, and what that has used."""

    spent: float = 0.0  # the fraction of β that attempts may have used before the last restart
    restarts: int = 0
    from_format_1: bool = False


class Stop(NamedTuple):
    """A broken run that stopped the job."""

    message: str
    is_random: bool  # an event of the system, as opposed to an outage or a bug


class Checkpoint:
    def __init__(self, path: Path, most_attempts: int, job: int = 0) -> None:
        """Open the file, or create it.

        `job` is a 31-bit digest of the job's settings, which older files do not record. Format 1
        did not record its attempts at a certificate either, so `most_attempts` is a bound on them.
        """
        self._path, self._waiting, self._flushed = path, list[Any](), -_SECONDS_AT_RISK
        self._job = job
        self._database = sqlite3.connect(path, check_same_thread=False)
        with self._transaction() as database:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            check_version(path, version, FORMAT_VERSION)
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if (names := {name for (name,) in tables}) and ("parts" not in names or not version):
                raise sqlite3.DatabaseError("it is another program's database")
            database.execute("PRAGMA page_size = 65536")  # of a new file; outcomes are large
            database.execute("BEGIN")
            for table in _TABLES:
                database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            if version == 1:
                # k requests hold at most k attempts, which spend k/(k + 1) of β.
                database.execute(
                    f"INSERT INTO scopes SELECT {_SCOPE}, "
                    "1 - 1.0 / (min(count(DISTINCT request), ?) + 1), "
                    f"0, 0, 1 FROM parts GROUP BY {_SCOPE}",
                    [most_attempts],
                )
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            owner = database.execute("PRAGMA application_id").fetchone()[0]
            if owner not in (0, job) and database.execute(_ANY_OUTCOME).fetchone():
                raise sqlite3.DatabaseError("it is another job's; remove it, or overwrite")
            database.execute(f"PRAGMA application_id = {job:d}")

    def read(self, request: str) -> dict[int, Any]:
        """The recorded parts of a request, by the index of their first run."""
        if any(part[0] == request for part, _ in self._waiting):  # a job may ask the same again
            self._flush()
        with self._transaction() as database:
            query = "SELECT first_run, outcomes FROM parts WHERE request = ?"
            return {first: _decoded(part) for first, part in database.execute(query, [request])}

    def write(
        self,
        request: str,
        first_run: int,
        outcomes: Any,
        spent: float = 0.0,
        *,
        may_wait: bool = False,
    ) -> None:
        """Store some outcomes. With `may_wait`, parts that come quickly are written together."""
        self._waiting.append(((request, first_run, to_bytes(outcomes)), [request[:-32], spent]))
        if not may_wait or time.monotonic() - self._flushed > _SECONDS_AT_RISK:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        with self._transaction() as database:
            for part, spending in waiting:
                database.execute("INSERT INTO parts VALUES (?, ?, ?)", part)
                database.execute(
                    "INSERT INTO scopes VALUES (?, ?, 0, 0, 0) "
                    "ON CONFLICT (scope) DO UPDATE SET spending = max(spending, excluded.spending)",
                    spending,
                )
        self._flushed = time.monotonic()

    def requests(self, scope: str) -> set[str]:
        with self._transaction() as database:
            query = f"SELECT DISTINCT request FROM parts WHERE {_SCOPE} = ?"
            return {request for (request,) in database.execute(query, [scope])}

    def outcomes(self, scope: str) -> Iterator[Any]:
        """The recorded parts, the latest first."""
        query = f"SELECT outcomes FROM parts WHERE {_SCOPE} = ? ORDER BY rowid DESC"
        with self._transaction() as database:
            yield from (_decoded(part) for (part,) in database.execute(query, [scope]))

    def history(self, scope: str) -> History:
        with self._transaction() as database:
            query = "SELECT spent, restarts, from_format_1 FROM scopes WHERE scope = ?"
            return History(*database.execute(query, [scope]).fetchone() or ())

    def restart(self, scope: str) -> None:
        """Set every outcome aside, so that the job starts again with them as training data."""
        self._flush()
        chosen = f"FROM parts WHERE {_SCOPE} = ?"
        with self._transaction() as database:
            move = f"INSERT INTO set_aside SELECT ?, outcomes {chosen} ORDER BY rowid"
            database.execute(move, [scope, scope])
            database.execute(f"DELETE {chosen}", [scope])
            update = "UPDATE scopes SET spent = spending, restarts = restarts + 1 WHERE scope = ?"
            database.execute(update, [scope])

    def set_aside(self, scope: str) -> list[Any]:
        with self._transaction() as database:
            query = "SELECT outcomes FROM set_aside WHERE scope = ? ORDER BY rowid"
            return [_decoded(part) for (part,) in database.execute(query, [scope])]

    def record_stop(self, stop: Stop) -> None:
        with self._transaction() as database:
            database.execute("INSERT INTO stops VALUES (?, ?, ?)", [self._job, *stop])

    def stops(self) -> list[Stop]:
        """The broken runs that stopped this job, and not another that used the folder before."""
        with self._transaction() as database:
            query = "SELECT message, is_random FROM stops WHERE job = ? ORDER BY rowid"
            return [Stop(*row) for row in database.execute(query, [self._job])]

    def is_empty(self) -> bool:
        with self._transaction() as database:
            return database.execute(_ANY_OUTCOME).fetchone() is None

    def close(self) -> None:
        with closing(self._database):
            if self._waiting:
                self._flush()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database:
                yield self._database
        except sqlite3.DatabaseError as error:
            raise InputError(f"cannot use the checkpoint {self._path}: {error}") from None
