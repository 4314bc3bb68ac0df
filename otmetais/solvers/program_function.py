"""A solver that is another program."""

import os
import re
import shutil
import signal
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..storage.pickling import Callback, Stored
from ..support import checks
from ..support.errors import LostRun
from ..tables.printed_numbers import read_number
from .child import STREAMS, execute
from .recorder import as_trouble
from .template import Template, within_folder
from .text_encodings import encodings_to_search

_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP")
_REST_OF_NUMBER = re.compile(r"[\d.]*([eEdDqQ][+-]?\d+|[+-]\d{3}(?![\d.]))?")
_LAST_WORDS = 3, 300  # the lines of a program's output that a message repeats, and their characters


class ProgramFunction(Stored, ot.Function):
    r"""A function that runs another program, in a new folder for each point.

    ``@E@`` in the command, or in a text file of the template, gets the value of the input ``E``, with all its
    digits. ``@E:10@`` gets as many as fit in 10 characters, and ``@E:12.5e@`` is a format of Python's. All
    other bytes stay as they are. A run fails if the program's exit status is not 0, or an output cannot be
    read; its folder is then kept. Put the function in a :class:`RecordedFunction` to store its runs and
    spread them.

    Parameters
    ----------
    inputs : sequence of str
        The names of the inputs. Each must appear in the command or the template.
    outputs : dict, or sequence of str
        For each name, a pair: a file that the program writes, or ``"stdout"``; and a regular expression whose
        group is the number. The last match counts. With ``read``, only the names.
    command : sequence of str
        The program and its arguments. No shell reads them. The program may be a file of the template.
    template : str or path, optional
        A folder, or a single file, that is copied for each run. Old copies of the outputs' files are left
        out.
    timeout : float, optional
        The seconds after which the program and its children are ended. The run has the cause ``"timeout"``.
    read : callable, optional
        Takes the :class:`pathlib.Path` of a run's folder, and returns the outputs, in order or by name. What
        the program printed is in ``otmetais.stdout`` there. Keep old results out of the template.
    directory : str or path, optional
        Where the runs' folders are made; by default among the system's temporary files.

    Examples
    --------
    >>> solver = otmetais.ProgramFunction(["x"], {"y": ("stdout", r"y = (\S+)")}, ["echo", "y = @x@"])
    >>> solver([0.25])[0]
    0.25
    """

    def __init__(
        self,
        inputs: Sequence[str],
        outputs: Mapping[str, tuple[str, str]] | Sequence[str],
        command: Sequence[Any],
        template: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
        *,
        read: Callable[[Path], Any] | None = None,
        directory: str | os.PathLike[str] | None = None,
    ) -> None:
        files = Template.of(checks.names(inputs, "inputs"), template)
        if isinstance(outputs, Mapping) == (read is not None):
            raise ValueError(
                "outputs must map each name to (file, pattern), or be a list of names beside read="
            )
        settings = {
            "template": files,
            "outputs": checks.names(outputs, "outputs"),
            "sources": [_source(*item) for item in outputs.items()] if isinstance(outputs, Mapping) else [],
            "command": _checked_command(command, files),
            "timeout": None if timeout is None else checks.positive(timeout, "timeout"),
            "read": Callback(read, with_globals=True),
            "directory": None if directory is None else _checked_directory(directory, files),
        }
        self._set_state({"program": Program(settings)})

    def _get_state(self) -> dict[str, Any]:
        return {"program": self._program}

    def _set_state(self, state: dict[str, Any]) -> None:
        ot.Function.__init__(self, state["program"])
        self._program: Program = state["program"]


class Program(Stored, ot.OpenTURNSPythonFunction):
    """It never changes, so all the copies of a function share it, and with it their runs."""

    template: Template
    outputs: list[str]
    sources: list[tuple[str, re.Pattern[str]]]
    command: list[str]
    timeout: float | None
    read: Callback
    directory: str | None

    def __init__(self, settings: dict[str, Any]) -> None:
        self._set_state(settings)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Program":
        return self

    def visible_parts(self) -> tuple[dict[str, Any], dict[str, Path]]:
        """Return what decides the outputs: the settings, and the path of each file of the template."""
        patterns = [["output", name, pattern.pattern, str(pattern.flags)] for name, pattern in self.sources]
        settings = {"command": list(self.command), "patterns": patterns, "read": self.read.function}
        return settings, {name: path for name, path in self.template.files() if path.is_file()}

    def _exec(self, point: Any) -> list[float]:
        interrupts.restore_handler()
        with as_trouble():
            folder, is_kept = Path(tempfile.mkdtemp(prefix="otmetais-run-", dir=self.directory)), False
        try:
            code = self._run(folder, [float(value) for value in point])
            try:
                self._require_success(code, folder)
                values = self._read_sources(folder) if self.sources else self._call_read(folder)
            except Exception as error:
                is_kept, own = True, isinstance(error, (TimeoutError, LostRun, ProgramError))
                text = str(error) if own else f"{type(error).__name__}: {error}"
                raise (type(error) if own else ProgramError)(f"{text} (kept in {folder})") from error
            is_kept = not np.isfinite(values).all()
            return values
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _run(self, folder: Path, values: list[float]) -> int | None:
        with as_trouble():
            self.template.lay_out(folder, values, [name for name, _ in self.sources])
            command = [self.template.fill(word, values) for word in self.command]
        command[0] = str(folder / command[0]) if command[0].startswith("./") else command[0]
        return execute(command, folder, self.timeout)

    def _require_success(self, code: int | None, folder: Path) -> None:
        name = Path(self.command[0]).name
        if code is None:
            raise TimeoutError(f"{name} had not ended after {self.timeout:g} s")
        ending = next((one.name for one in signal.Signals if one == code - 128), None)
        if ending in _FROM_OUTSIDE:
            raise LostRun(f"{name} was killed by {ending}")
        if code:
            raise ProgramError(f"{name} ended with {ending or f'the status {code}'}{_last_words(folder)}")

    def _read_sources(self, folder: Path) -> list[float]:
        texts, values = dict[str, str](), []
        for output, (name, pattern) in zip(self.outputs, self.sources):
            path = folder / STREAMS.get(name, name)
            if not path.is_file() or not path.stat().st_mtime:
                raise ProgramError(f"the program did not write {name}{_last_words(folder)}")
            text = texts[name] = texts.get(name) or _text_of(path.read_bytes())
            if not (matches := list(pattern.finditer(text))):
                raise ProgramError(f"nothing in {name} matches the pattern of {output}{_last_words(folder)}")
            found, end = matches[-1][pattern.groups] or "", matches[-1].end(pattern.groups)
            if found[-1:].strip() and (rest := _REST_OF_NUMBER.match(text, end)) and rest[0].strip("."):
                found += rest[0]  # the pattern did not foresee this exponent
            if (value := read_number(found.rstrip(",;"))) is None:
                raise ProgramError(f"{name} has {found!r} for {output}, which is not a number")
            values.append(value)
        return values

    def _call_read(self, folder: Path) -> list[float]:
        values = self.read.function(folder)
        values = [values[name] for name in self.outputs] if isinstance(values, Mapping) else values
        numbers = [read_number(str(one)) for one in np.ravel(np.array(values, object))]
        if len(numbers) != len(self.outputs) or None in numbers:
            raise ProgramError(f"read must return {len(self.outputs)} numbers, got {values!r}")
        return np.array(numbers, float).tolist()

    def _get_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Program.__annotations__}

    def _set_state(self, state: dict[str, Any]) -> None:
        ot.OpenTURNSPythonFunction.__init__(self, len(state["template"].names), len(state["outputs"]))
        super()._set_state(state)
        self.setInputDescription(self.template.names)
        self.setOutputDescription(self.outputs)


class ProgramError(RuntimeError):
    """The program failed, or left no number."""


def _text_of(data: bytes) -> str:
    return re.sub("\r\n?", "\n", data.decode(encodings_to_search(data)[0], "replace").removeprefix("\ufeff"))


def _last_words(folder: Path) -> str:
    for name in ("stderr", "stdout"):
        path = folder / STREAMS[name]
        lines = _text_of(path.read_bytes()).split("\n") if path.is_file() else []
        if lines := [line.strip() for line in lines if line.strip()]:
            return "; it said: " + " / ".join(lines[-_LAST_WORDS[0] :])[-_LAST_WORDS[1] :]
    return ""


def _source(output: str, given: Any) -> tuple[str, re.Pattern[str]]:
    if not isinstance(given, (tuple, list)) or len(given) != 2:
        raise ValueError(f'the output {output!r} needs a pair, (file or "stdout", pattern); got {given!r}')
    try:
        pattern = given[1] if isinstance(given[1], re.Pattern) else re.compile(given[1], re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"the pattern of {output!r} is not a regular expression: {error}") from None
    if pattern.groups > 1 or not isinstance(pattern.pattern, str):
        raise ValueError(f"the pattern of {output!r} must be a text with one group, around the number")
    return within_folder(given[0]), pattern


def _checked_command(command: Any, template: Template) -> list[str]:
    """A program of the template starts with "./". One on the PATH keeps its name, for other machines."""
    if isinstance(command, (str, bytes, os.PathLike)) or not (words := [str(word) for word in command]):
        raise TypeError(
            f'command must be a list of words, such as ["ccx", "plate"]: no shell splits {command!r}'
        )
    used = {name for word in words for name in template.used(word, "the command")}
    used.update(name for file, (text, _) in template.texts.items() for name in template.used(text, file))
    if missing := [name for name in template.names if name not in used]:
        raise ValueError(
            f"the input {missing[0]!r} appears nowhere: write @{missing[0]}@ in the command or in a text "
            "file of the template"
        )
    program, own = Path(words[0]).as_posix(), dict(template.files())
    is_named = not os.path.dirname(words[0])
    if is_named and shutil.which(program):
        return words
    if program in own and shutil.which(own[program]):
        return [f"./{program}", *words[1:]]
    if not is_named and (found := shutil.which(os.path.abspath(os.path.expanduser(words[0])))):
        return [found, *words[1:]]
    if program in own or os.path.isfile(program) and not is_named:
        raise PermissionError(f"the program {words[0]!r} is not executable")
    raise FileNotFoundError(f"the program {words[0]!r} is not found, on the PATH or in the template")


def _checked_directory(directory: str | os.PathLike[str], template: Template) -> str:
    path = Path(directory).expanduser().resolve()
    if template.root is not None and path.is_relative_to(Path(template.root).resolve()):
        raise ValueError("directory must not lie in the template, which is copied for each run")
    path.mkdir(parents=True, exist_ok=True)
    return str(path)
