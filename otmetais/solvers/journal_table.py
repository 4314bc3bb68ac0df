"""The journals of a record's studies, in its table ``journal``.

A row has the digest of a study, the kind and count of a choice, its ``layout`` (JSON: the shapes of its
arrays and the state of the generator), its ``numbers`` as little-endian doubles, and the CRC-32 of those two.
For every version of the model but the first, the digest is preceded by the version and a colon.

The rows whose study is "progress" have the digest of a study as their kind, and its progress as their layout.
"""

import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..running.journal import Entry, Place, Progress, is_choice
from .run_record import FIRST_VERSION, RunRecord, pack, unpack

_INSERT = "INSERT OR IGNORE INTO journal VALUES (?, ?, ?, ?, ?, ?)"
_REPLACE = "INSERT OR REPLACE INTO journal VALUES (?, ?, ?, ?, ?, ?)"
_PROGRESS = "progress"


class JournalTable:
    """Reads and writes the journals of the record's present version."""

    def __init__(self, record: RunRecord) -> None:
        self._record = record
        self._prefix = _prefix_of(record.version)

    def read(self, study: str) -> dict[Place, Entry]:
        """Return the stored choices of a study."""
        query = "SELECT kind, count, layout, numbers, checksum FROM journal WHERE study = ? ORDER BY rowid"
        entries = {}
        for kind, count, layout, numbers, checksum in self._record.select(query, self._prefix + study) or ():
            if (type(layout), type(numbers)) != (str, bytes) or _checksum(layout, numbers) != checksum:
                raise self._record.damage("its journal")
            shapes, generator = json.loads(layout)
            ends = np.cumsum([np.prod(shape) for shape in shapes], dtype=int)
            parts = np.split(unpack(numbers).copy(), ends)
            entries[kind, count] = Entry(tuple(map(np.reshape, parts, shapes)), generator)
        return entries

    def write(self, entries: list[tuple[str, Place, Entry]], study: str, progress: Progress | None) -> None:
        """Store choices. If two processes run one study, the first choice that is written stays."""
        with self._record.writing() as connection:
            if progress is not None:
                text = json.dumps(progress)
                connection.execute(
                    _REPLACE, (self._prefix + _PROGRESS, study, 0, text, b"", _checksum(text, b""))
                )
            for digest, place, (arrays, generator) in entries:
                layout = json.dumps([[array.shape for array in arrays], generator])
                numbers = b"".join(map(pack, arrays))
                row = self._prefix + digest, *place, layout, numbers, _checksum(layout, numbers)
                connection.execute(_INSERT, row)

    def read_progress(self) -> dict[str, Progress]:
        """Return the last progress of each study, by its digest. A damaged one is left out."""
        query = "SELECT kind, layout, checksum FROM journal WHERE study = ?"
        rows = self._record.select(query, self._prefix + _PROGRESS) or ()
        return {
            study: json.loads(text) for study, text, checksum in rows if _checksum(str(text), b"") == checksum
        }

    def copy_from(self, version: int) -> None:
        """Take over all the journals of another version, so that its studies can go on."""
        for digest, columns in self._rows_of(version):
            with self._record.writing() as connection:
                connection.execute(_INSERT, (self._prefix + digest, *columns))

    def forget_choices(self) -> None:
        """Delete what the studies chose. Each keeps its identity and the first state of its generator."""
        with self._record.writing() as connection:
            for digest, (kind, count, *_) in self._rows_of(self._record.version):
                if is_choice(kind):
                    query = "DELETE FROM journal WHERE study = ? AND kind = ? AND count = ?"
                    connection.execute(query, (self._prefix + digest, kind, count))

    def _rows_of(self, version: int) -> Iterator[tuple[str, list[Any]]]:
        """Yield the digest of the study and the other columns, for each row of a version."""
        for study, *columns in self._record.select("SELECT * FROM journal ORDER BY rowid") or ():
            digest = study.rpartition(":")[2]
            if study == _prefix_of(version) + digest:
                yield digest, columns


def _prefix_of(version: int) -> str:
    return "" if version == FIRST_VERSION else f"{version}:"


def _checksum(layout: str, numbers: bytes) -> int:
    return zlib.crc32(layout.encode() + numbers)
