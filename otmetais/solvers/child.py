"""Starting another program, waiting for it, and ending it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from ..running import patience

STREAMS = {"stdout": "otmetais.stdout", "stderr": "otmetais.stderr"}  # their files, in a run's folder
_WARDEN = Path(__file__).with_name("warden.py")
_SECONDS_TO_END = 5


def execute(command: list[str], folder: Path, timeout: float | None) -> int | None:
    """Its exit status, or 128 plus a signal; None if it was out of time. Nothing of it runs afterwards."""
    if os.name == "posix":
        command = [sys.executable, "-I", "-S", str(_WARDEN), str(os.getpid()), *command]
    with (folder / STREAMS["stdout"]).open("wb") as out, (folder / STREAMS["stderr"]).open("wb") as errors:
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors, start_new_session=True
        )
    deadline = time.monotonic() + (timeout or float("inf"))
    try:
        while (left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                code = process.wait(min(left, patience.POLL_SECONDS))
                return code if code >= 0 else 128 - code
            patience.check()
        return None
    finally:
        _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    if os.name != "posix":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        return
    try:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_END)
    finally:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
