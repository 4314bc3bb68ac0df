"""A script that runs a program on Unix, and leaves none of its processes behind.

Usage: ``process_supervisor.py PARENT_ID PSUTIL_FOLDER REPORT_FILE PROGRAM ARGUMENT...``

It ends them all when the program ends, when it gets SIGTERM itself, and when its parent has gone, even by
SIGKILL. It exits with the program's status, or with 128 plus the signal that ended the program. If the
program leaves processes that are still writing files, those files are listed in ``REPORT_FILE``.

Each run starts this script, so it runs without ``site`` and imports psutil only if a process must be ended.
"""

import os
import signal
import sys
import time

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0  # between SIGTERM and SIGKILL, for a solver to give its licence back
# Options of Linux's prctl.
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def supervise(command: list[str], parent: int, report_file: str) -> int:
    """Run the command until it and all its descendants have ended, and return its exit status."""
    awaited = {signal.SIGCHLD, signal.SIGTERM, signal.SIGALRM}
    signal.signal(signal.SIGCHLD, lambda *_: None)  # some systems discard a signal that has no handler
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)  # orphans become children of this process, so they can be found
    program = _start(command)
    signal.setitimer(signal.ITIMER_REAL, _POLL_SECONDS, _POLL_SECONDS)

    statuses: dict[int, int] = {}
    kill_time = None
    while True:
        received = signal.sigwait(awaited)
        if not _reap_children(statuses):
            break
        if kill_time is not None:
            if time.monotonic() > kill_time:
                _signal_descendants(signal.SIGKILL)
        elif program in statuses or received == signal.SIGTERM or os.getppid() != parent:
            if program in statuses:
                time.sleep(_POLL_SECONDS)  # a filter such as tee ends by itself, just after the program
                _report_open_files(report_file)
            _signal_descendants(signal.SIGTERM)
            kill_time = time.monotonic() + _GRACE_SECONDS

    if os.getppid() != parent:
        os.killpg(0, signal.SIGKILL)  # outside Linux, orphans can only be reached through their group
    code = os.waitstatus_to_exitcode(statuses[program])
    return code if code >= 0 else 128 - code


def _start(command: list[str]) -> int:
    """Start the command in a child process, and return its id."""
    child = os.fork()
    if child:
        return child
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    try:
        os.execvp(command[0], command)
    except OSError as error:
        print(f"{command[0]} cannot be started: {error.strerror}", file=sys.stderr, flush=True)
    os._exit(127)


def _reap_children(statuses: dict[int, int]) -> bool:
    """Add the children that have ended to ``statuses``, and return whether any is still running."""
    while True:
        try:
            child, status = os.waitpid(-1, os.WNOHANG)
        except ChildProcessError:
            return False
        if not child:
            return True
        statuses.setdefault(child, status)


def _signal_descendants(number: int) -> None:
    import psutil

    for process in psutil.Process().children(recursive=True):
        try:
            process.send_signal(number)
        except psutil.Error:
            continue


def _report_open_files(report_file: str) -> None:
    """Write the paths of the files that the descendants have open for writing, one a line."""
    import psutil

    with open(report_file, "wb") as report:
        for process in psutil.Process().children(recursive=True):
            try:
                files = process.open_files()
            except psutil.Error:
                continue
            for file in files:
                if getattr(file, "mode", "w") != "r":  # only Linux gives the mode
                    report.write(os.fsencode(file.path) + b"\n")


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


if __name__ == "__main__":
    sys.path.append(sys.argv[2])
    os._exit(supervise(sys.argv[4:], parent=int(sys.argv[1]), report_file=sys.argv[3]))
