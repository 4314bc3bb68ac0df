"""Runs a program, and leaves none of its processes behind. A script: ``warden.py PARENT PROGRAM ARGUMENT...``

It ends them all when the program ends, when it gets SIGTERM itself, and when its parent has gone, even by
SIGKILL. It exits with the program's status, or with 128 plus the signal that ended it.
"""

import os
import signal
import sys
import time

_LOOK_SECONDS = 0.1
_GRACE_SECONDS = 1.0  # between SIGTERM and SIGKILL, for a solver to give its licence back
_SET_DEATH_SIGNAL, _ADOPT_ORPHANS = 1, 36  # options of Linux's prctl


class _Warden:
    def __init__(self, parent: int) -> None:
        self._parent, self._child = parent, 0
        self._deadline: float | None = None

    def run(self, command: list[str]) -> int:
        _control(_ADOPT_ORPHANS, 1)
        self._child, code = _start(command), 1
        signal.signal(signal.SIGTERM, self._end)
        signal.signal(signal.SIGALRM, self._look)
        signal.setitimer(signal.ITIMER_REAL, _LOOK_SECONDS, _LOOK_SECONDS)
        try:
            while True:
                process, status = os.wait()
                if process == self._child:
                    self._child, code = 0, os.waitstatus_to_exitcode(status)
        except ChildProcessError:
            signal.setitimer(signal.ITIMER_REAL, 0)
        if os.getppid() != self._parent:
            os.killpg(0, signal.SIGKILL)
        return code if code >= 0 else 128 - code

    def _look(self, *_: object) -> None:
        if os.getppid() != self._parent or not self._child:
            self._end()
        if self._deadline is not None and time.monotonic() > self._deadline:
            self._send(signal.SIGKILL)

    def _end(self, *_: object) -> None:
        if self._deadline is None:
            self._deadline = time.monotonic() + _GRACE_SECONDS
            self._send(signal.SIGTERM)

    def _send(self, number: int) -> None:
        for process in {self._child, *_descendants()} - {0}:
            try:  # noqa: SIM105
                os.kill(process, number)
            except OSError:
                pass


def _start(command: list[str]) -> int:
    if child := os.fork():
        return child
    _control(_SET_DEATH_SIGNAL, signal.SIGKILL)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # which Python ignores
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvp(command[0], command)
    except OSError as error:
        print(f"{command[0]} cannot be started: {error.strerror}", file=sys.stderr, flush=True)
    os._exit(127)


def _control(option: int, value: int) -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _descendants() -> list[int]:
    """On Linux, even those that have left the group. Elsewhere the parent ends the group."""
    children: dict[int, list[int]] = {}
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else []):
        try:
            with open(f"/proc/{name}/stat", "rb") as stream:
                children.setdefault(int(stream.read().rpartition(b")")[2].split()[1]), []).append(int(name))
        except (OSError, IndexError):
            continue
    found = [os.getpid()]
    for process in found:
        found += children.get(process, [])
    return found[1:]


if __name__ == "__main__":
    os._exit(_Warden(int(sys.argv[1])).run(sys.argv[2:]))
