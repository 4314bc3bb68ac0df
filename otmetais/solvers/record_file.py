"""The file of a recorded function: its format, and the errors of opening it.

The file is an SQLite database whose ``application_id`` is 0x4F544D49 and whose ``user_version`` is the
format. Numbers are little-endian doubles.

Format 1
    Table ``model`` has one row of JSON: the names of the inputs, parameters and outputs, and the tag. Table
    ``runs`` has a row for each run: its ``kind`` (0 for outputs, 1 for a gradient), its ``point`` (inputs,
    then parameters), its ``value``, its ``message`` (empty unless the run raised), and a CRC-32 of those.
    A later row for the same kind and point replaces an earlier one.
Format 2
    It adds the kind 2, for a failed run that failed again when it was tested, and three tables: ``journal``
    (see ``journal_table``), ``jobs`` (see ``jobs``), and ``loose``, the points of the runs that no journal
    accounts for. All the runs of format 1 become loose.
Format 3
    Each run has the ``version`` of the model that made it, which its checksum covers. Older runs are of
    version 1, and version 0 holds discarded runs. Table ``fingerprints`` has, as JSON, the fingerprints
    under which each version is known.

An older file is read as it is, and is migrated at the first write. To change the format, add a step to
``storage.record_migrations``.
"""

import contextlib
import json
import re
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..storage.record_migrations import APPLICATION_ID, FORMAT_VERSION, SQL_STEPS

_HEADER_BYTES = 100
_NO_HEADER = "is not a run record, or is damaged: it has no SQLite header"


class RecordFile:
    """A connection to a record, opened again whenever it is needed. The caller keeps threads apart.

    ``identity`` has the names and the tag that the file must have. Without it, those of the file are taken.
    """

    def __init__(self, path: Path, identity: dict[str, Any] | None, create: bool) -> None:
        self.identity = identity or {}
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._open(create)

    def select(self, least_format: int, query: str, *values: Any) -> list[Any] | None:
        """Return the rows of a query, or None if the file is older than ``least_format``."""
        with self._connected() as connection:
            if _format_of(connection) < least_format:
                return None
            return connection.execute(query, values).fetchall()

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Give the connection within a transaction, on a file of the present format."""
        with self._connected() as connection:
            if connection.in_transaction:
                yield connection
                return
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                _migrate(connection)
                yield connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def refusal(self, cause: str) -> ValueError:
        """Return the error for a file that cannot be used."""
        return ValueError(f"{self._path} {cause}. The file was left as it is.")

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        """After an error the file is opened afresh, since its rights or its place may have been mended."""
        connection = self._connection or self._open(create=False)
        try:
            yield connection
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self.close()
            raise self._explained(error) from error

    def _open(self, create: bool) -> sqlite3.Connection:
        self._check_path(create)
        try:
            # The default rollback journal needs only file locks; a write-ahead log needs shared memory too.
            connection = sqlite3.connect(
                self._path, timeout=60, isolation_level=None, check_same_thread=False
            )
            self._connection = connection
            connection.execute("PRAGMA synchronous = EXTRA")  # FULL can lose the last commit in a power cut
            with connection:
                connection.execute("BEGIN" if self._path.stat().st_size else "BEGIN IMMEDIATE")
                self._create_if_empty(connection)
                self._check_contents(connection)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self.close()
            raise self._explained(error) from error
        except ValueError:
            self.close()
            raise
        return connection

    def _check_path(self, create: bool) -> None:
        path = self._path
        if not create and not path.exists():
            advice = ": put it back, or make a RecordedFunction on its new path" if self.identity else ""
            raise FileNotFoundError(f"the run record {path} is not there{advice}")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot record in {path}: the folder {path.parent} does not exist")
        if path.is_dir():
            raise IsADirectoryError(f"cannot record in {path}: it is a folder")
        if path.exists():
            size = path.stat().st_size
            may_be_filled = size == 0 and self.identity
            if size < _HEADER_BYTES and not may_be_filled:  # SQLite would take it for an empty database
                raise self.refusal(_NO_HEADER)

    def _create_if_empty(self, connection: sqlite3.Connection) -> None:
        has_tables = _first(connection, "SELECT count(*) FROM sqlite_master")
        if self.identity and not has_tables and not _first(connection, "PRAGMA application_id"):
            _migrate(connection)
            connection.execute("INSERT INTO model VALUES (?)", (json.dumps(self.identity),))

    def _check_contents(self, connection: sqlite3.Connection) -> None:
        if _first(connection, "PRAGMA application_id") != APPLICATION_ID:
            raise self.refusal("is not a run record: it is the database of another program")
        if (found := _format_of(connection)) > FORMAT_VERSION:
            raise self.refusal(f"has the newer format {found}; this otmetais reads up to {FORMAT_VERSION}")
        if (verdict := _first(connection, "PRAGMA quick_check(1)")) != "ok":
            raise self.refusal(f"is damaged: {verdict}")
        try:
            stored = dict(json.loads(_first(connection, "SELECT identity FROM model")))
        except (TypeError, ValueError):
            raise self.refusal("is damaged: it does not say which model it belongs to") from None
        self._check_identity(stored)
        self.identity = self.identity or stored

    def _check_identity(self, stored: dict[str, Any]) -> None:
        for name, wanted in self.identity.items():
            found = stored.get(name)
            if found == wanted:
                continue
            if isinstance(found, list) and len(found) != len(wanted):
                difference = f"its {name} have dimension {len(found)}, not {len(wanted)}"
            elif name == "tag":
                difference = f"its tag is {found!r}, not {wanted!r}"
            else:
                difference = f"its {name} have the names {found!r}, not {wanted!r}"
            raise self.refusal(f"belongs to another model: {difference}")

    def _explained(self, error: Exception) -> Exception:
        """Return the error to raise for one of SQLite's: the file is out of reach, or else damaged."""
        text = str(error)
        if re.search("readonly|unable to open", text):
            return OSError(
                f"cannot record in {self._path}: {text} (both the file and its folder must be writable)"
            )
        if re.search("locked|disk I/O|is full", text):
            return OSError(f"cannot record in {self._path}: {text}")
        return self.refusal(_NO_HEADER if "not a database" in text else f"is damaged: {text}")


def _migrate(connection: sqlite3.Connection) -> None:
    for number in range(_format_of(connection), FORMAT_VERSION):
        for statement in SQL_STEPS[number]:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {number + 1}")


def _format_of(connection: sqlite3.Connection) -> int:
    return int(_first(connection, "PRAGMA user_version"))


def _first(connection: sqlite3.Connection, query: str) -> Any:
    """Return the first value that a query gives, or None."""
    row = connection.execute(query).fetchone()
    return None if row is None else row[0]
