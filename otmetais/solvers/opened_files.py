"""Finding out which files a user's function reads."""

import os
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


class _Opened(threading.local):
    paths: set[str] | None = None


_OPENED = _Opened()


def call_and_watch(function: Callable[[], Any], files: Mapping[str, Path]) -> tuple[Any, set[str]]:
    """Call a function, and return its result and the names of those ``files`` that it has read.

    Python reports the files that it opens itself. Those that a compiled library or another program reads
    show in their access times, on the file systems that keep them.
    """
    _listen_to_python()
    dated = set()
    for name, path in files.items():
        if not path.is_symlink():  # the file behind a link is not ours to date
            with suppress(OSError):
                os.utime(path, ns=(0, path.stat().st_mtime_ns))
                dated.add(name)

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
        if path.is_file() and (path.resolve() in resolved or (name in dated and path.stat().st_atime > 0)):
            names.add(name)
    return result, names


@cache
def _listen_to_python() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _OPENED.paths is not None and not isinstance(arguments[0], int):
        _OPENED.paths.add(os.path.abspath(os.fsdecode(arguments[0])))
