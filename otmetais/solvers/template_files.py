"""Which files of a folder belong to a template, and whether their contents have changed."""

import hashlib
import os
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import psutil

_BLOCK_BYTES = 2**20
_SQLITE_START = b"SQLite format 3\0"
_RECORD_ID = (0x4F544D49).to_bytes(4, "big")  # the application_id of a run record
_RECORD_ID_BYTES = slice(68, 72)  # its place in SQLite's header
_SQLITE_SUFFIXES = ("-journal", "-wal", "-shm")
_LOG_SUFFIXES = (".log", ".out", ".err", ".txt")


def walk(root: Path) -> Iterator[tuple[str, Path]]:
    """Yield the folders and files under a root, each with its relative name. Python's caches are left out."""
    for parent, folders, files in os.walk(root, onerror=_raise, followlinks=True):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        for name in [*folders, *sorted(files)]:
            path = Path(parent, name)
            yield path.relative_to(root).as_posix(), path


def is_record(path: Path) -> bool:
    """Return whether a file is a run record, or one that SQLite keeps beside a run record."""
    for suffix in _SQLITE_SUFFIXES:
        path = Path(str(path).removesuffix(suffix))
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        header = stream.read(_RECORD_ID_BYTES.stop)
    return header.startswith(_SQLITE_START) and header[_RECORD_ID_BYTES] == _RECORD_ID


def own_logs() -> set[Path]:
    """Return the resolved paths of the files to which this process is writing."""
    logs = set()
    for file in psutil.Process().open_files():
        # Only Linux gives the mode. Elsewhere the name must tell a log from a mesh that is being read.
        is_log = file.mode != "r" if hasattr(file, "mode") else file.path.lower().endswith(_LOG_SUFFIXES)
        if is_log:
            logs.add(Path(file.path).resolve())
    return logs


def blocks(path: Path) -> Iterator[bytes]:
    """Yield the bytes of a file, a block at a time."""
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            yield block


def digest(path: Path) -> str:
    """Return the SHA-256 of a file. A large file is read again only if its size or its times have changed."""
    status = path.stat()
    if status.st_size <= _BLOCK_BYTES:
        return _read_digest(path)
    return _cached_digest(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino))


@lru_cache(maxsize=4096)
def _cached_digest(path: Path, stamp: tuple[int, ...]) -> str:
    return _read_digest(path)


def _read_digest(path: Path) -> str:
    result = hashlib.sha256()
    for block in blocks(path):
        result.update(block)
    return result.hexdigest()


def _raise(error: OSError) -> None:
    raise error
