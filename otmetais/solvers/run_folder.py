"""The folder of one run of a program: what the program wrote there, and whether it finished."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..tables.printed_numbers import read_number
from .failure_signs import line_with_default_sign, line_with_sign
from .first_runs import Layout
from .opened_files import call_and_watch
from .output_file import OutputFile
from .output_values import ProgramError, is_below_label, looks_cut, read_value
from .program_process import STREAMS, unfinished_files

_LAST_LINES = 3  # of what a program printed, which a message repeats
_LAST_CHARACTERS = 300
_BUFFER_BYTES = 4096  # a full disk or a killed writer leaves a file with a multiple of this size

# The grades of the end of a file.
_ENDS_IN_NUMBER = 0
_ENDS_IN_LINE = 1
_ENDS_AFTER_LINE = 2


class RunFolder:
    """Made once the template is laid out, and before the program starts.

    ``filled`` names the files that took values, and ``outputs`` those that the program must write. Reading
    the outputs fills ``layout``, to be compared with that of other runs.
    """

    def __init__(self, path: Path, filled: Collection[str], outputs: Collection[str]) -> None:
        self.path = path
        self.layout = Layout()
        self._filled = filled
        self._outputs = [STREAMS.get(name, name) for name in outputs]
        for name in self._outputs:
            self._retire_old_output(path / name)
        self._stamps = {name: _stamp(file) for name, file in self._files().items()}

    def last_words(self) -> str:
        """Return the last lines that the program printed, as the end of a message."""
        for stream in ("stderr", "stdout"):
            file = self._file(stream)
            text = file.tail() if file.path.is_file() else ""
            lines = [line.strip() for line in text.splitlines() if line.strip()]
            if lines:
                return "; it said: " + " / ".join(lines[-_LAST_LINES:])[-_LAST_CHARACTERS:]
        return ""

    def check_signs(
        self, success: Sequence[re.Pattern[str]], failure: Sequence[re.Pattern[str]], use_defaults: bool
    ) -> None:
        """Raise ``ProgramError`` if what the program wrote has a sign of failure, or lacks one of success."""
        if not (success or failure or use_defaults):
            return
        files = self._written_texts()
        for file in files:
            for sign in failure:
                if (line := line_with_sign(file, sign)) is not None:
                    raise ProgramError(f"{file.name} has a sign of failure: {line}")
            if use_defaults and (line := line_with_default_sign(file)):
                raise ProgramError(
                    f"{file.name} has a sign of failure: {line}{self.last_words()}\n"
                    "If that line is harmless, pass default_checks=False and name the program's own signs."
                )
        for sign in success:
            if not any(file.last_matches(sign) for file in files):
                text = re.sub(r"\\(\W)", r"\1", sign.pattern)
                raise ProgramError(
                    f"the program did not write its sign of success, {text!r}{self.last_words()}"
                )

    def read_pattern(self, output: str, name: str, pattern: re.Pattern[str]) -> float:
        """Return the number that a pattern finds for an output, in a file or a stream."""
        file = self._file(name)
        if not file.path.is_file() or file.path.stat().st_mtime == 0:
            raise ProgramError(f"the program did not write {name}{self.last_words()}")
        self._require_closed([file])
        matches = file.last_matches(pattern)
        if not matches:
            raise ProgramError(f"nothing in {name} matches the pattern of {output}{self.last_words()}")
        value = read_value(file, output, pattern, matches)
        self._grade_end(file, looks_cut(matches))
        is_beside_label = not is_below_label(pattern, matches[-1])
        self.layout.grades[f"{name} has a blank for {output}"] = int(is_beside_label)
        rest_of_line, _, further_lines = matches[-1].following.partition("\n")
        if further_lines.strip():
            self.layout.continued.append(output)
        else:
            self.layout.last.append(output)
        if re.match(r"\s*[-+]?[\d.]+[eEdD][-+]?\d", matches[-1].value + rest_of_line):
            self.layout.with_exponent.append(output)
        return value

    def call_read(self, read: Callable[[Path], Any], outputs: list[str]) -> list[float]:
        """Return the numbers that a user's function reads, unless it takes them from the template's files."""
        files = self._files()
        written = {name for name, path in files.items() if self._is_written(name, path)}
        not_empty = {name for name in written if files[name].stat().st_size}
        values, opened = call_and_watch(lambda: read(self.path), files)

        copies = opened - written - set(self._filled)
        if copies and not opened & (not_empty | set(self._filled)):
            raise ProgramError(
                f"the program did not write {min(copies)}: read found the template's{self.last_words()}"
            )
        for name in sorted(opened & set(self._stamps)):
            self.layout.grades[f"{name} is still the template's"] = int(name in written)
        results = [self._file(name) for name in sorted(opened & written)]
        self._require_closed(results)
        for file in results:
            if file.is_text and file.tail()[-_LAST_CHARACTERS:].isascii():
                self._grade_end(file, is_doubted=False)

        if isinstance(values, Mapping):
            values = [values[name] for name in outputs]
        numbers = [read_number(str(value)) for value in np.ravel(np.array(values, object))]
        if len(numbers) != len(outputs) or None in numbers:
            raise ProgramError(f"read must return {len(outputs)} numbers, got {values!r}")
        return np.array(numbers, float).tolist()

    def _retire_old_output(self, path: Path) -> None:
        """Remove an old result, or date it 1970 if it took values, so that a rewrite shows.

        The file system decides which names are the same: on Windows and macOS they ignore case.
        """
        if not path.is_file():
            return
        if any(path.samefile(self.path / name) for name in self._filled):
            os.utime(path, (0, 0))
        else:
            path.unlink()

    def _file(self, name: str) -> OutputFile:
        """Return a file of the run. A stream may be given by its own name, or by that of its file."""
        stream_names = {file: stream for stream, file in STREAMS.items()}
        return OutputFile(self.path / STREAMS.get(name, name), stream_names.get(name, name))

    def _files(self) -> dict[str, Path]:
        files = {}
        for parent, _, names in os.walk(self.path):
            for name in sorted(names):
                path = Path(parent, name)
                if path.is_file():
                    files[path.relative_to(self.path).as_posix()] = path
        return files

    def _is_written(self, name: str, path: Path) -> bool:
        return _stamp(path) != self._stamps.get(name)

    def _written_texts(self) -> list[OutputFile]:
        """Return the streams, the outputs' files, and every other text file that the program wrote."""
        written = {name: path for name, path in self._files().items() if self._is_written(name, path)}
        named = dict.fromkeys([STREAMS["stderr"], STREAMS["stdout"], *self._outputs])
        files = [self._file(name) for name in named if name in written]
        for name, path in written.items():
            file = OutputFile(path, name)
            if name not in named and not path.is_symlink() and file.is_text:
                files.append(file)
        return files

    def _require_closed(self, files: Iterable[OutputFile]) -> None:
        unfinished = unfinished_files(self.path)
        for file in files:
            if file.path.resolve() in unfinished:
                raise ProgramError(
                    f"the program ended while one of its children was still writing {file.name}: make the "
                    "command wait for its work"
                )

    def _grade_end(self, file: OutputFile, is_doubted: bool) -> None:
        tail = file.tail()[-_LAST_CHARACTERS:]
        if not tail:
            return
        fault = f"{file.name} is cut short"
        if tail.rstrip(" \t\x1a").endswith(("\n", "\r")):
            self.layout.grades[fault] = _ENDS_AFTER_LINE
            return
        if re.search(r"\d\.?([eEdD][-+]?)?\Z", tail):
            self.layout.grades[fault] = _ENDS_IN_NUMBER
        else:
            self.layout.grades[fault] = _ENDS_IN_LINE
        if is_doubted or file.path.stat().st_size % _BUFFER_BYTES == 0:
            self.layout.own_faults.append(fault)


def _stamp(path: Path) -> tuple[int, int, int]:
    """Return what changes when a file is written or replaced."""
    status = path.stat()
    return status.st_mtime_ns, status.st_size, status.st_ino
