"""The journals of a record's studies, in its table ``journal``.

A row has the digest of a study, the kind and count of a choice, its ``layout`` (JSON: the shapes of its
arrays and the state of the generator), its ``numbers`` as little-endian doubles, and the CRC-32 of those two.
"""

import json
import zlib

import numpy as np

from ..running.journal import Entry, Place
from .run_record import RunRecord, pack, unpack


class Notebook:
    def __init__(self, record: RunRecord) -> None:
        self._record = record

    def read(self, study: str) -> dict[Place, Entry]:
        query = "SELECT kind, count, layout, numbers, checksum FROM journal WHERE study = ? ORDER BY rowid"
        entries = {}
        for kind, count, layout, numbers, checksum in self._record.select(query, study) or ():
            if (type(layout), type(numbers)) != (str, bytes) or _checksum(layout, numbers) != checksum:
                raise self._record.damage("its journal")
            shapes, generator = json.loads(layout)
            parts = np.split(unpack(numbers).copy(), np.cumsum([np.prod(one) for one in shapes], dtype=int))
            entries[kind, count] = Entry(tuple(map(np.reshape, parts, shapes)), generator)
        return entries

    def write(self, entries: list[tuple[str, Place, Entry]]) -> None:
        """Of two processes that run one study, the first has its way."""
        with self._record.writing() as connection:
            for study, place, (arrays, generator) in entries:
                layout = json.dumps([[array.shape for array in arrays], generator])
                numbers = b"".join(map(pack, arrays))
                connection.execute(
                    "INSERT OR IGNORE INTO journal VALUES (?, ?, ?, ?, ?, ?)",
                    (study, *place, layout, numbers, _checksum(layout, numbers)),
                )


def _checksum(layout: str, numbers: bytes) -> int:
    return zlib.crc32(layout.encode() + numbers)
