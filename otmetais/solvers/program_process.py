"""Starting another program, waiting for it, and ending it."""

import math
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from ..running import patience
from .recorder import as_trouble

STREAMS = {"stdout": "otmetais.stdout", "stderr": "otmetais.stderr"}  # their files, in a run's folder
_UNFINISHED = "otmetais.unfinished"  # where the supervisor lists the files that were still being written
_SUPERVISOR = Path(__file__).with_name("process_supervisor.py")
_SECONDS_TO_END = 5


def execute(command: list[str], folder: Path, timeout: float | None) -> int | None:
    """Run a command in a folder, and end whatever is left of it afterwards.

    Returns its exit status, 128 plus the signal that ended it, or None if it ran out of time.
    """
    with as_trouble():
        process = _start(command, folder)
    deadline = time.monotonic() + (timeout or math.inf)
    try:
        while (left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                code = process.wait(min(left, patience.POLL_SECONDS))
                return code if code >= 0 else 128 - code
            patience.check()
        return None
    finally:
        with as_trouble():
            _end(process, Path(command[0]).name)


def unfinished_files(folder: Path) -> set[Path]:
    """Return the files that a child of the program was still writing when the program ended."""
    report = folder / _UNFINISHED
    if not report.exists():
        return set()
    paths = {Path(os.fsdecode(line)) for line in report.read_bytes().splitlines()}
    # Every child inherits the two streams, whether it prints or not.
    return paths - {(folder / name).resolve() for name in STREAMS.values()}


def _start(command: list[str], folder: Path) -> subprocess.Popen[bytes]:
    if os.name == "posix":
        psutil_folder = str(Path(psutil.__file__).parents[1])
        supervisor = [sys.executable, "-I", "-S", str(_SUPERVISOR)]
        command = [*supervisor, str(os.getpid()), psutil_folder, _UNFINISHED, *command]
    elif found := shutil.which(command[0]):
        command = [os.path.abspath(found), *command[1:]]  # Windows itself finds no batch file on the PATH
    with (folder / STREAMS["stdout"]).open("wb") as out, (folder / STREAMS["stderr"]).open("wb") as errors:
        return subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors, start_new_session=True
        )


def _end(process: subprocess.Popen[bytes], name: str) -> None:
    """End a process and its descendants. Raises ``OSError`` if one of them goes on running."""
    family = _family(process)
    try:
        if family and os.name == "posix":
            process.terminate()  # the supervisor passes it on, and gives the program time to end
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_END)
    finally:
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        survivors = _kill(family)
        process.poll()
    if survivors:
        ids = ", ".join(str(survivor.pid) for survivor in survivors)
        raise OSError(f"{name} could not be ended. End its processes yourself; their ids are {ids}")


def _family(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    """Return the process and its descendants, or nothing if it has ended."""
    if process.poll() is not None:
        return []
    try:
        first = psutil.Process(process.pid)
        return [first, *first.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def _kill(processes: list[psutil.Process]) -> list[psutil.Process]:
    """Kill the processes, and return those that are still running some seconds later."""
    deadline = time.monotonic() + _SECONDS_TO_END
    while True:
        processes = [process for process in processes if _is_running(process)]
        if not processes or time.monotonic() > deadline:
            return processes
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(patience.POLL_SECONDS)


def _is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
