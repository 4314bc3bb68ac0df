"""Finding out which files a user's function reads."""

import os
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_LONG_AGO_NS = 10**18  # the year 2001: not every file system can store 1970


class _Opened(threading.local):
    paths: set[str] | None = None


_OPENED = _Opened()


def call_and_watch(function: Callable[[], Any], files: Mapping[str, Path]) -> tuple[Any, set[str]]:
    """Call a function, and return its result and the names of those ``files`` that it has read.

    Python reports the files that it opens itself. Those that a compiled library or another program reads
    show in their access times, on the file systems that keep them.
    """
    _listen_to_python()
    access_times = {}
    for name, path in files.items():
        if not path.is_symlink():  # the file behind a link is not ours to date
            with suppress(OSError):
                os.utime(path, ns=(_LONG_AGO_NS, path.stat().st_mtime_ns))
                access_times[name] = path.stat().st_atime_ns

    opened: set[str] = set()
    outer = _OPENED.paths
    _OPENED.paths = opened
    try:
        result = function()
    finally:
        _OPENED.paths = outer

    resolved = {Path(path).resolve() for path in opened}
    names = set()
    for name, path in files.items():
        if not path.is_file():
            continue
        was_accessed = name in access_times and path.stat().st_atime_ns != access_times[name]
        if was_accessed or path.resolve() in resolved:
            names.add(name)
    return result, names


@cache
def _listen_to_python() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _OPENED.paths is not None and not isinstance(arguments[0], int):
        _OPENED.paths.add(os.path.abspath(os.fsdecode(arguments[0])))
