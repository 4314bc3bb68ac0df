"""The file of a recorded function.

Format 1 is an SQLite database whose ``application_id`` is 0x4F544D49 and whose ``user_version`` is the
format. Table ``model`` has one row of JSON: the names of the inputs, parameters and outputs, and the tag.
Table ``runs`` has one row a run: ``kind`` (0 for outputs, 1 for a gradient), ``point`` (inputs, then
parameters) and ``value`` as little-endian doubles, ``message`` (empty unless the run raised), and the
CRC-32 of those four. Whoever changes this raises ``FORMAT_VERSION`` and migrates older files on opening.
"""

import json
import sqlite3
import threading
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array

FORMAT_VERSION = 1
OUTPUTS, GRADIENT = 0, 1

_APPLICATION_ID = 0x4F544D49
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE model (identity TEXT NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, kind INTEGER NOT NULL, point BLOB NOT NULL, "
    "value BLOB NOT NULL, message TEXT NOT NULL, checksum INTEGER NOT NULL)",
)

Key = tuple[int, bytes]


class Outcome(NamedTuple):
    value: bytes
    message: str

    @property
    def has_failed(self) -> bool:
        return bool(self.message) or not np.isfinite(unpack(self.value)).all()


def pack(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def unpack(data: bytes) -> Array:
    return np.frombuffer(data, "<f8")


def _checksum(key: Key, outcome: Outcome) -> int:
    return zlib.crc32(key[1] + outcome.value + outcome.message.encode(), key[0])


class RunRecord:
    """Every run by its key, in memory and, given a path, on disk before ``add`` returns."""

    def __init__(self, path: Path | None, identity: dict[str, Any]) -> None:
        self.outcomes: dict[Key, Outcome] = {}
        self._path, self._lock = path, threading.Lock()
        self._connection: sqlite3.Connection | None = None
        if path is not None:
            self._open(path, identity)

    def add(self, key: Key, outcome: Outcome) -> None:
        with self._lock:
            self.outcomes[key] = outcome
            if self._connection is not None:
                row = (*key, *outcome, _checksum(key, outcome))
                self._connection.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", row)

    def forget(self, keys: list[Key]) -> None:
        with self._lock:
            if self._connection is not None:
                self._connection.executemany("DELETE FROM runs WHERE kind = ? AND point = ?", keys)
            for key in keys:
                del self.outcomes[key]

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()

    __del__ = close

    def _open(self, path: Path, identity: dict[str, Any]) -> None:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot record in {path}: the folder {path.parent} does not exist")
        if path.exists():
            with path.open("r+b") as stream:  # also fails now, not after a run, if it cannot be written
                if stream.read(16) not in (b"", b"SQLite format 3\0"):
                    raise self._refusal("is not a run record, or is damaged: it has no SQLite header")
        try:
            # The default rollback journal, unlike a write-ahead log, is safe on a network file system.
            connection = self._connection = sqlite3.connect(
                path, timeout=60, isolation_level=None, check_same_thread=False
            )
            connection.execute("PRAGMA synchronous = FULL")
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                self._create_or_read(connection, identity)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self.close()
            if "locked" in str(error) or "unable to open" in str(error) or "readonly" in str(error):
                raise OSError(f"cannot record in {path}: {error}") from error
            raise self._refusal(f"is damaged: {error}") from error
        except ValueError:
            self.close()
            raise

    def _create_or_read(self, connection: sqlite3.Connection, identity: dict[str, Any]) -> None:
        def ask(query: str) -> Any:
            return (connection.execute(query).fetchone() or [None])[0]

        if not ask("SELECT count(*) FROM sqlite_master") and not ask("PRAGMA application_id"):
            for statement in _SCHEMA:
                connection.execute(statement)
            connection.execute("INSERT INTO model VALUES (?)", (json.dumps(identity),))
        if ask("PRAGMA application_id") != _APPLICATION_ID:
            raise self._refusal("is not a run record: it is the database of another program")
        if (version := ask("PRAGMA user_version")) > FORMAT_VERSION:
            raise self._refusal(f"has the newer format {version}; this otmetais reads up to {FORMAT_VERSION}")
        if (verdict := ask("PRAGMA quick_check(1)")) != "ok":
            raise self._refusal(f"is damaged: {verdict}")
        try:
            stored = dict(json.loads(ask("SELECT identity FROM model")))
        except (TypeError, ValueError):
            raise self._refusal("is damaged: it does not say which model it belongs to") from None
        self._compare(stored, identity)
        for number, kind, point, value, message, checksum in connection.execute(
            "SELECT * FROM runs ORDER BY id"
        ):
            key, outcome = (kind, point), Outcome(value, message)
            if (
                list(map(type, (*key, *outcome))) != [int, bytes, bytes, str]
                or _checksum(key, outcome) != checksum
            ):
                raise self._refusal(f"is damaged: run {number} does not match its checksum")
            self.outcomes[key] = outcome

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
