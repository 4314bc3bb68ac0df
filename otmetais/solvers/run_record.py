"""The file of a recorded function.

It is an SQLite database whose ``application_id`` is 0x4F544D49 and whose ``user_version`` is the
format. Table ``model`` has one row of JSON: the names of the inputs, parameters and outputs, and the tag.
Table ``runs`` has one row a run: ``kind`` (0 for outputs, 1 for a gradient), ``point`` (inputs, then
parameters) and ``value`` as little-endian doubles, ``message`` (empty unless the run raised), and the
CRC-32 of those four. A later row for the same kind and point replaces an earlier one.

Format 2 adds the kind 2, for a failed run that failed again when it was tested, and three tables:
``journal`` (see ``notebook``), ``jobs`` (see ``jobs``), and ``loose``, the points of the runs that no journal
accounts for. A file of format 1 is migrated when it first needs any of these; all its runs are then loose.
Whoever changes more raises ``FORMAT_VERSION``, and migrates.
"""

import contextlib
import json
import re
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..running.failed_runs import describe_values

FORMAT_VERSION = 2
OUTPUTS, GRADIENT, FAILED_AGAIN = 0, 1, 2

_APPLICATION_ID = 0x4F544D49
_HEADER_BYTES = 100
_NO_HEADER = "is not a run record, or is damaged: it has no SQLite header"
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    "CREATE TABLE model (identity TEXT NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, kind INTEGER NOT NULL, point BLOB NOT NULL, "
    "value BLOB NOT NULL, message TEXT NOT NULL, checksum INTEGER NOT NULL)",
)
_TO_FORMAT_2 = (
    "CREATE TABLE journal (study TEXT NOT NULL, kind TEXT NOT NULL, count INTEGER NOT NULL, "
    "layout TEXT NOT NULL, numbers BLOB NOT NULL, checksum INTEGER NOT NULL, UNIQUE (study, kind, count))",
    "CREATE TABLE jobs (id INTEGER PRIMARY KEY, point BLOB NOT NULL, checksum INTEGER NOT NULL, "
    "is_wanted INTEGER NOT NULL)",
    "CREATE TABLE loose (point BLOB NOT NULL)",
    f"INSERT INTO loose SELECT DISTINCT point FROM runs WHERE kind = {OUTPUTS}",
    "PRAGMA user_version = 2",
)
_INSERT = "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)"

Key = tuple[int, bytes]


class Outcome(NamedTuple):
    value: bytes
    message: str

    @property
    def has_failed(self) -> bool:
        return bool(self.message) or not np.isfinite(unpack(self.value)).all()

    @property
    def failure(self) -> str:
        """What a failed run said or gave."""
        return self.message or describe_values(unpack(self.value))


def pack(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def unpack(data: bytes) -> Array:
    return np.frombuffer(data, "<f8")


def _checksum(key: Key, outcome: Outcome) -> int:
    return zlib.crc32(key[1] + outcome.value + outcome.message.encode(), key[0])


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


class RunRecord:
    """Every run by its key, in memory and, given a path, on disk before ``add`` returns.

    A run that could not be written stays in memory, and is written as soon as that is possible again.
    The file is only read on opening, so a read-only one can be replayed. Without an ``identity``, it is
    taken to be that of the file.
    """

    _connection: sqlite3.Connection | None = None

    def __init__(self, path: Path | None, identity: dict[str, Any] | None, create: bool = True) -> None:
        self.outcomes: dict[Key, Outcome] = {}
        self._path, self.identity, self._lock = path, identity or {}, threading.RLock()
        self._unsaved: list[Key] = []
        self._last_row = 0
        if path is not None:
            self._open(path, create)

    def add(self, key: Key, outcome: Outcome) -> None:
        with self._lock:
            self._unsaved += [key] * (self._path is not None)
            self.outcomes[key] = outcome
            self.flush()

    def flush(self) -> None:
        with self._lock:
            while self._unsaved:
                outcome = self.outcomes[key := self._unsaved[0]]
                with self.writing() if key[0] == FAILED_AGAIN else self._connected() as connection:
                    connection.execute(_INSERT, (*key, *outcome, _checksum(key, outcome)))
                del self._unsaved[0]

    def add_all(self, outcomes: dict[Key, Outcome], loose: list[Key]) -> None:
        """All or none, and in the file alone: ``refresh`` takes them in."""
        with self.writing() as connection:
            connection.executemany(_INSERT, ((*k, *one, _checksum(k, one)) for k, one in outcomes.items()))
            connection.executemany("INSERT INTO loose VALUES (?)", ((point,) for _, point in loose))

    def copy(self) -> dict[Key, Outcome]:
        """Of the outcomes, which a worker's thread may add to at any time."""
        with self._lock:
            return dict(self.outcomes)

    def loose_points(self) -> list[bytes]:
        rows = self.select("SELECT point FROM loose")
        return (
            [point for kind, point in self.copy() if kind == OUTPUTS]
            if rows is None
            else [p for (p,) in rows]
        )

    def select(self, query: str, *values: Any) -> list[Any] | None:
        """From the tables of format 2; None if the file is older."""
        with self._lock, self._connected() as connection:
            return connection.execute(query, values).fetchall() if _version(connection) > 1 else None

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, or a part of the one that has begun, on a file of the present format."""
        with self._lock, self._connected() as connection:
            if connection.in_transaction:
                yield connection
                return
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                for statement in _TO_FORMAT_2 * (_version(connection) < 2):
                    connection.execute(statement)
                yield connection

    def damage(self, what: str) -> ValueError:
        return self._refusal(f"is damaged: {what} does not match its checksum")

    def refresh(self) -> None:
        """Take in the runs that other processes have added."""
        if self._path is not None:
            with self._lock, self._connected() as connection:
                self._read_runs(connection)

    def require_writable(self) -> None:
        """Try a write and take it back, so that no run is spent that could not be kept."""
        if self._path is not None:
            with self._lock, self._connected() as connection:
                connection.execute("BEGIN IMMEDIATE")
                try:
                    connection.execute(_INSERT, (OUTPUTS, b"", b"", "", 0))
                finally:
                    connection.rollback()

    def forget(self, keys: list[Key]) -> None:
        with self._lock:
            if self._path is not None:
                with self._connected() as connection:
                    connection.executemany("DELETE FROM runs WHERE kind = ? AND point = ?", keys)
            for key in keys:
                del self.outcomes[key]
            self._unsaved = [key for key in self._unsaved if key in self.outcomes]
            self._last_row = 0  # SQLite may use the numbers of deleted rows again

    def __del__(self) -> None:
        """It may run while the interpreter shuts down, when no module is left to use."""
        try:
            self.flush()
        except Exception:
            return
        finally:
            self._disconnect()

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        """After an error the file is opened afresh, since its rights or its place may have been mended."""
        assert self._path is not None
        if self._connection is None:
            self._open(self._path, create=False)
        assert self._connection is not None
        try:
            yield self._connection
        except sqlite3.Error as error:
            self._disconnect()
            raise self._access_error(error) from error

    def _open(self, path: Path, create: bool) -> None:
        if not create and not path.exists():
            advice = ": put it back, or make a RecordedFunction on its new path" * bool(self.identity)
            raise FileNotFoundError(f"the run record {path} is not there{advice}")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot record in {path}: the folder {path.parent} does not exist")
        if path.is_dir():
            raise IsADirectoryError(f"cannot record in {path}: it is a folder")
        if (
            path.exists() and bool(self.identity) <= path.stat().st_size < _HEADER_BYTES
        ):  # or SQLite would fill it
            raise self._refusal(_NO_HEADER)
        try:
            # The default rollback journal needs only file locks; a write-ahead log needs shared memory too.
            connection = self._connection = sqlite3.connect(
                path, timeout=60, isolation_level=None, check_same_thread=False
            )
            connection.execute("PRAGMA synchronous = FULL")
            with connection:
                connection.execute("BEGIN" if path.stat().st_size else "BEGIN IMMEDIATE")
                self._create_or_check(connection)
                self._last_row = 0
                self._read_runs(connection)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self._disconnect()
            if re.search("locked|unable to open|readonly|disk I/O|is full", str(error)):
                raise self._access_error(error) from error
            if "not a database" in str(error):
                raise self._refusal(_NO_HEADER) from error
            raise self._refusal(f"is damaged: {error}") from error
        except ValueError:
            self._disconnect()
            raise

    def _create_or_check(self, connection: sqlite3.Connection) -> None:
        def ask(query: str) -> Any:
            return (connection.execute(query).fetchone() or [None])[0]

        if (
            self.identity
            and not ask("SELECT count(*) FROM sqlite_master")
            and not ask("PRAGMA application_id")
        ):
            for statement in (*_SCHEMA, *_TO_FORMAT_2):
                connection.execute(statement)
            connection.execute("INSERT INTO model VALUES (?)", (json.dumps(self.identity),))
        if ask("PRAGMA application_id") != _APPLICATION_ID:
            raise self._refusal("is not a run record: it is the database of another program")
        if (version := _version(connection)) > FORMAT_VERSION:
            raise self._refusal(f"has the newer format {version}; this otmetais reads up to {FORMAT_VERSION}")
        if (verdict := ask("PRAGMA quick_check(1)")) != "ok":
            raise self._refusal(f"is damaged: {verdict}")
        try:
            stored = dict(json.loads(ask("SELECT identity FROM model")))
        except (TypeError, ValueError):
            raise self._refusal("is damaged: it does not say which model it belongs to") from None
        self._compare(stored, self.identity)
        self.identity = self.identity or stored

    def _read_runs(self, connection: sqlite3.Connection) -> None:
        rows = connection.execute(
            "SELECT * FROM runs WHERE id >= ? ORDER BY id", (self._last_row,)
        ).fetchall()
        for number, kind, point, value, message, checksum in rows:
            key, outcome = (kind, point), Outcome(value, message)
            is_well_typed = list(map(type, (*key, *outcome))) == [int, bytes, bytes, str]
            if not is_well_typed or _checksum(key, outcome) != checksum:
                raise self.damage(f"run {number}")
            self.outcomes[key], self._last_row = outcome, number

    def _access_error(self, error: Exception) -> OSError:
        hint = " (both the file and its folder must be writable)" * (
            "readonly" in str(error) or "unable" in str(error)
        )
        return OSError(f"cannot record in {self._path}: {error}{hint}")

    def _compare(self, stored: dict[str, Any], identity: dict[str, Any]) -> None:
        for name, wanted in identity.items():
            if (found := stored.get(name)) == wanted:
                continue
            if isinstance(found, list) and len(found) != len(wanted):
                raise self._refusal(
                    f"belongs to another model: its {name} have dimension {len(found)}, not {len(wanted)}"
                )
            what = "tag is" if name == "tag" else f"{name} have the names"
            raise self._refusal(f"belongs to another model: its {what} {found!r}, not {wanted!r}")

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"{self._path} {cause}. The file was left as it is.")
