"""The runs of a recorded function, by version of the model, in memory and in the record's file.

``record_file`` describes the format.
"""

import contextlib
import json
import sqlite3
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..running.failed_runs import describe_values
from ..support.redaction import without_secrets
from .record_file import RecordFile

# The kinds of run.
OUTPUTS = 0
GRADIENT = 1
FAILED_AGAIN = 2

DISCARDED = 0  # the version of runs that belong to no model
FIRST_VERSION = 1

_INSERT = "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?)"

Key = tuple[int, bytes]  # the kind of a run, and its point


class Outcome(NamedTuple):
    """The numbers that a run gave, or else the message of its error."""

    value: bytes
    message: str

    @property
    def has_failed(self) -> bool:
        return bool(self.message) or not np.isfinite(unpack(self.value)).all()

    @property
    def failure(self) -> str:
        """What a failed run said or gave. Older records hold messages with their secrets."""
        return without_secrets(self.message) or describe_values(unpack(self.value))


def pack(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def unpack(data: bytes) -> Array:
    return np.frombuffer(data, "<f8")


class RunRecord:
    """Holds every run by its key: in memory and, given a path, on disk before ``add`` returns.

    A record holds the runs of one or more versions of a model. All that reads or adds runs works on the
    present ``version``, which is at first the newest. A run that could not be written stays in memory, and
    is written as soon as that is possible again. Without an ``identity``, that of the file is taken.
    """

    def __init__(self, path: Path | None, identity: dict[str, Any] | None, create: bool = True) -> None:
        self._lock = threading.RLock()
        self._unsaved: list[tuple[int, Key]] = []
        self._file = None if path is None else RecordFile(path, identity, create)
        self._runs: dict[int, dict[Key, Outcome]] = defaultdict(dict)
        self._last_row = 0
        self.identity = (identity or {}) if self._file is None else self._file.identity
        self.fingerprints: list[tuple[int, dict[str, str]]] = []  # each with its version, the oldest first
        try:
            self.refresh()
        except ValueError:
            self.close()
            raise
        self.version = self.versions()[-1]

    @property
    def outcomes(self) -> dict[Key, Outcome]:
        """The runs of the present version."""
        return self._runs[self.version]

    def copy(self, version: int | None = None) -> dict[Key, Outcome]:
        """Return a copy of a version's runs, to which a worker's thread may add at any time."""
        with self._lock:
            return dict(self._runs[self.version if version is None else version])

    def versions(self) -> list[int]:
        """Return the versions of the model, the oldest first."""
        return sorted({FIRST_VERSION, *(version for version, _ in self.fingerprints)})

    def add(self, key: Key, outcome: Outcome) -> None:
        """Store one run."""
        with self._lock:
            self.outcomes[key] = outcome
            if self._file is not None:
                self._unsaved.append((self.version, key))
                self.flush()

    def flush(self) -> None:
        """Write the runs that are only in memory."""
        with self._lock:
            while self._unsaved:
                version, key = self._unsaved[0]
                with self.writing() as connection:
                    connection.execute(_INSERT, _row(version, key, self._runs[version][key]))
                del self._unsaved[0]

    def add_all(self, outcomes: dict[Key, Outcome], loose: list[Key]) -> None:
        """Store all these runs, or none. With a file, they show in ``outcomes`` after ``refresh``.

        The ``loose`` ones are marked as runs that no study has asked for.
        """
        if self._file is None:
            self.outcomes.update(outcomes)
            return
        with self.writing() as connection:
            connection.executemany(_INSERT, (_row(self.version, *run) for run in outcomes.items()))
            connection.executemany("INSERT INTO loose VALUES (?)", ((point,) for _, point in loose))

    def add_fingerprint(self, parts: dict[str, str]) -> None:
        """Note that the model with this fingerprint is the present version."""
        with self._lock:
            if self._file is not None:
                with self.writing() as connection:
                    row = self.version, json.dumps(parts)
                    connection.execute("INSERT INTO fingerprints VALUES (?, ?)", row)
            self.fingerprints.append((self.version, parts))

    def forget(self, keys: list[Key]) -> None:
        """Delete these runs. It is used for failed runs only."""
        with self._lock:
            if self._file is not None:
                with self.writing() as connection:
                    rows = ((self.version, *key) for key in keys)
                    connection.executemany(
                        "DELETE FROM runs WHERE version = ? AND kind = ? AND point = ?", rows
                    )
            for key in keys:
                del self.outcomes[key]
            self._unsaved = [(version, key) for version, key in self._unsaved if key in self._runs[version]]
            self._last_row = 0  # SQLite may use the numbers of deleted rows again

    def discard(self, keys: Iterable[Key]) -> None:
        """Set these runs aside as wrong. They stay in the file, but are never used again."""
        with self._lock, self.transaction():
            wrong = {key: self.outcomes[key] for key in keys if key in self.outcomes}
            self.forget(list(wrong))
            version = self.version
            self.version = DISCARDED
            try:
                self.add_all(wrong, [])
            finally:
                self.version = version

    def loose_points(self) -> list[bytes]:
        """Return the points of the runs that no study's journal accounts for."""
        rows = self.select("SELECT point FROM loose")
        if rows is None:
            return [point for kind, point in self.copy() if kind == OUTPUTS]
        return [point for (point,) in rows]

    def select(self, query: str, *values: Any) -> list[Any] | None:
        """Return rows from the tables of format 2, or None if there is no such file."""
        with self._lock:
            return None if self._file is None else self._file.select(2, query, *values)

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Give the file's connection within one transaction, or within the one that has begun."""
        assert self._file is not None
        with self._lock, self._file.writing() as connection:
            yield connection

    def transaction(self) -> contextlib.AbstractContextManager[Any]:
        """Return a block in which no other process can write, whether or not there is a file."""
        return contextlib.nullcontext() if self._file is None else self.writing()

    def damage(self, what: str) -> ValueError:
        """Return the error for a row that does not match its checksum."""
        assert self._file is not None
        return self._file.refusal(f"is damaged: {what} does not match its checksum")

    def refresh(self) -> None:
        """Read the runs and the fingerprints that other processes have added."""
        if self._file is None:
            return
        with self._lock:
            self._read_runs(self._file)
            rows = self._file.select(3, "SELECT version, parts FROM fingerprints ORDER BY rowid") or []
            try:
                self.fingerprints = [(int(version), dict(json.loads(parts))) for version, parts in rows]
            except (TypeError, ValueError):
                raise self._file.refusal("is damaged: a fingerprint cannot be read") from None

    def require_writable(self) -> None:
        """Try a write and take it back, so that no run is made that could not be kept."""
        if self._file is not None:
            with self.writing() as connection:
                connection.execute(_INSERT, _row(DISCARDED, (OUTPUTS, b""), Outcome(b"", "")))
                connection.rollback()

    def close(self) -> None:
        """Write what is left to write, and release the file. The next use opens it again."""
        with self._lock:
            try:
                self.flush()
            finally:
                if self._file is not None:
                    self._file.close()

    def __del__(self) -> None:
        """This may run while the interpreter shuts down, when no module is left to use."""
        try:  # noqa: SIM105
            self.close()
        except Exception:
            pass

    def _read_runs(self, file: RecordFile) -> None:
        rows = file.select(1, "SELECT * FROM runs WHERE id >= ? ORDER BY id", self._last_row) or []
        for number, kind, point, value, message, checksum, *newer_columns in rows:
            version = newer_columns[0] if newer_columns else FIRST_VERSION
            key = kind, point
            outcome = Outcome(value, message)
            is_well_typed = list(map(type, (version, *key, *outcome))) == [int, int, bytes, bytes, str]
            if not is_well_typed or _checksum(version, key, outcome) != checksum:
                raise self.damage(f"run {number}")
            if (version, key) not in self._unsaved:
                self._runs[version][key] = outcome
            self._last_row = number


def _row(version: int, key: Key, outcome: Outcome) -> tuple[Any, ...]:
    return (*key, *outcome, _checksum(version, key, outcome), version)


def _checksum(version: int, key: Key, outcome: Outcome) -> int:
    kind, point = key
    start = (kind + 256 * (version - FIRST_VERSION)) % 2**32
    return zlib.crc32(point + outcome.value + outcome.message.encode(), start)
