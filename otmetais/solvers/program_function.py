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
from ..running.failed_runs import describe_point
from ..storage.pickling import Callback, Stored
from ..support import checks
from ..support.errors import UNFINISHED_RUN, LostRun
from .failure_signs import Signs, checked_signs
from .first_runs import FirstRuns
from .output_values import ProgramError
from .program_command import checked_command, refuse_unknown_placeholders
from .program_process import execute
from .recorder import as_trouble
from .run_folder import RunFolder
from .template import Template, within_folder

_SIGNALS_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP")


class ProgramFunction(Stored, ot.Function):
    r"""A function that runs another program, in a new folder for each point.

    ``@E@`` in the command, or in a text file of the template, gets the value of the input ``E``, with as
    many digits as fit in 20 characters. ``@E:10@`` gets those that fit in 10, and ``@E:12.5e@`` is a format
    of Python's. All other bytes stay as they are.

    A run fails if the program's exit status is not 0, if it reports an error, or if an output is missing,
    blank, cut short or left from an earlier run. Its folder is then kept. Put the function in a
    :class:`RecordedFunction` to store its runs and spread them. See :doc:`/programs`.

    Parameters
    ----------
    inputs : sequence of str
        The names of the inputs. Each must appear in the command, the template or ``pass_through``.
    outputs : dict, or sequence of str
        For each name, a pair: a file that the program writes, or ``"stdout"``; and a regular expression whose
        group is the number. The last match counts. With ``read``, only the names.
    command : sequence of str
        The program and its arguments. No shell reads them. The program may be a file of the template.
    template : str or path, optional
        A folder, or a single file, that is copied for each run. The function is tied to the files as they
        are now, and refuses to run once one of them has changed.
    timeout : float, optional
        The seconds after which the program and its children are ended. The run has the cause ``"timeout"``.
    read : callable, optional
        Takes the :class:`pathlib.Path` of a run's folder, and returns the outputs, in order or by name. What
        the program printed is in ``otmetais.stdout`` there.
    directory : str or path, optional
        Where the runs' folders are made; by default among the system's temporary files.
    success : str, compiled pattern, or a list of those, optional
        Texts that a finished run prints, or writes to a file. A run that lacks one of them fails.
    failure : str, compiled pattern, or a list of those, optional
        Texts that make a run fail, beside the alarms of well-known solvers.
    default_checks : bool, optional
        With False, those alarms are not looked for, and a run's output is not compared with that of others.
        A placeholder that names no input is then left as it is, instead of being refused.
    pass_through : sequence of str, optional
        Inputs that are returned unchanged after the outputs, for the event to use. They need no placeholder.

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
        success: Signs = (),
        failure: Signs = (),
        default_checks: bool = True,
        pass_through: Sequence[str] = (),
    ) -> None:
        input_names = checks.names(inputs, "inputs")
        if isinstance(outputs, Mapping) == (read is not None):
            raise ValueError(
                "outputs must map each name to (file, pattern), or be a list of names beside read="
            )
        output_names = checks.names(outputs, "outputs")
        sources = []
        if isinstance(outputs, Mapping):
            sources = [_checked_source(name, source) for name, source in outputs.items()]
        if not isinstance(default_checks, bool):
            raise TypeError(f"default_checks must be True or False, got {default_checks!r}")
        passed = _checked_pass_through(pass_through, input_names, output_names)
        files = Template.of(input_names, template, [file for file, _ in sources])
        words = checked_command(command, files, optional=passed)
        if default_checks:
            refuse_unknown_placeholders(words, files)
        settings = {
            "template": files,
            "outputs": output_names,
            "sources": sources,
            "command": words,
            "timeout": None if timeout is None else checks.positive(timeout, "timeout"),
            "read": Callback(read, with_globals=True),
            "directory": None if directory is None else _checked_directory(directory, files),
            "success": checked_signs(success, "success"),
            "failure": checked_signs(failure, "failure"),
            "default_checks": default_checks,
            "pass_through": passed,
            "first_runs": FirstRuns(),
        }
        self._set_state({"program": Program(settings)})

    def _get_state(self) -> dict[str, Any]:
        return {"program": self._program}

    def _set_state(self, state: dict[str, Any]) -> None:
        ot.Function.__init__(self, state["program"])
        self._program: Program = state["program"]


class Program(Stored, ot.OpenTURNSPythonFunction):
    """The evaluation behind a ``ProgramFunction``.

    Its settings never change, so all the copies of a function share it, and with it their runs.
    """

    template: Template
    outputs: list[str]
    sources: list[tuple[str, re.Pattern[str]]]  # the file and the pattern of each output; none with ``read``
    command: list[str]
    timeout: float | None
    read: Callback
    directory: str | None
    success: list[re.Pattern[str]]
    failure: list[re.Pattern[str]]
    default_checks: bool
    pass_through: list[str]
    first_runs: FirstRuns

    def __init__(self, settings: dict[str, Any]) -> None:
        self._set_state(settings)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Program":
        return self

    def visible_parts(self) -> tuple[dict[str, Any], dict[str, Path]]:
        """Return what decides the outputs: the settings, and the path of each file of the template.

        Raises the same error as a run if the template has changed since the function was made.
        """
        with as_trouble():
            template = self._tied_template()
            template.require_unchanged()
        patterns = [["output", name, pattern.pattern, str(pattern.flags)] for name, pattern in self.sources]
        patterns += [["success", sign.pattern, str(sign.flags)] for sign in self.success]
        patterns += [["failure", sign.pattern, str(sign.flags)] for sign in self.failure]
        patterns += [["pass through", name] for name in self.pass_through]
        if not self.default_checks:
            patterns.append(["no default checks"])
        settings = {"command": list(self.command), "patterns": patterns, "read": self.read.function}
        return settings, template.files()

    def _exec(self, point: Any) -> list[float]:
        interrupts.restore_handler()
        values = [float(value) for value in point]
        with as_trouble():
            self._require_sound_first_runs()
            path = Path(tempfile.mkdtemp(prefix="otmetais-run-", dir=self.directory))
        is_kept = False
        try:
            with as_trouble():
                folder, command = self._prepare(path, values)
            code = execute(command, path, self.timeout)
            try:
                outputs = self._collect(code, folder, values)
            except (TimeoutError, LostRun, ProgramError) as error:
                is_kept = True
                raise type(error)(_with_folder(str(error), path)) from error
            except Exception as error:
                is_kept = True
                raise ProgramError(_with_folder(f"{type(error).__name__}: {error}", path)) from error
            is_kept = not np.isfinite(outputs).all()
            return outputs + [values[self.template.names.index(name)] for name in self.pass_through]
        finally:
            if not is_kept:
                shutil.rmtree(path, ignore_errors=True)

    def _tied_template(self) -> Template:
        """Return the template. That of an old pickle is tied to its files at its first use."""
        if self.template.digests is None:
            self.template = self.template.with_digests([file for file, _ in self.sources])
        return self.template

    def _prepare(self, path: Path, values: list[float]) -> tuple[RunFolder, list[str]]:
        """Write the files of a run, and return its folder and its command."""
        template = self._tied_template()
        template.lay_out(path, values)
        command = [template.fill(word, values) for word in self.command]
        if command[0].startswith("./"):
            command[0] = str(path / command[0])
        return RunFolder(path, template.texts, [file for file, _ in self.sources]), command

    def _collect(self, code: int | None, folder: RunFolder, values: list[float]) -> list[float]:
        """Return the outputs of a run that has ended, or raise the reason why it does not count."""
        self._require_good_exit(code, folder)
        folder.check_signs(self.success, self.failure, self.default_checks)
        if self.sources:
            outputs = [folder.read_pattern(name, *source) for name, source in zip(self.outputs, self.sources)]
        else:
            outputs = folder.call_read(self.read.function, self.outputs)
        if self.default_checks and np.isfinite(outputs).all():
            self._require_usual_output(folder)
            self.first_runs.add(describe_point(np.array(values), self.template.names), folder.layout)
        return outputs

    def _require_good_exit(self, code: int | None, folder: RunFolder) -> None:
        name = Path(self.command[0]).name
        if code is None:
            raise TimeoutError(f"{name} had not ended after {self.timeout:g} s")
        ending = next((one.name for one in signal.Signals if one == code - 128), f"the status {code}")
        if ending in _SIGNALS_FROM_OUTSIDE:
            raise LostRun(f"{name} was killed by {ending}")
        if code:
            raise ProgramError(f"{name} ended with {ending}{folder.last_words()}")

    def _require_usual_output(self, folder: RunFolder) -> None:
        if fault := self.first_runs.fault_of(folder.layout):
            raise ProgramError(
                f"{fault}{folder.last_words()}\n"
                "If this program's finished runs can look like that, pass default_checks=False."
            )

    def _require_sound_first_runs(self) -> None:
        """Stop the study if a value that it already has is now known to come from an unfinished run."""
        if accepted := self.first_runs.wrongly_accepted():
            point, fault = accepted
            raise ProgramError(
                f"{UNFINISHED_RUN} {point}. The runs after it show that it had not finished: {fault}. A "
                "record of this function discards it. Make the ProgramFunction again with success=, a text "
                "that only a finished run prints. If that run did finish, pass default_checks=False"
            )

    def _get_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Program.__annotations__}

    def _set_state(self, state: dict[str, Any]) -> None:
        outputs = [*state["outputs"], *state["pass_through"]]
        ot.OpenTURNSPythonFunction.__init__(self, len(state["template"].names), len(outputs))
        super()._set_state(state)
        self.setInputDescription(self.template.names)
        self.setOutputDescription(outputs)


def _with_folder(message: str, path: Path) -> str:
    """Name the kept folder on the first line of a message, which is the one that reports show."""
    first, newline, rest = message.partition("\n")
    return f"{first} (kept in {path}){newline}{rest}"


def _checked_source(output: str, given: Any) -> tuple[str, re.Pattern[str]]:
    if not isinstance(given, (tuple, list)) or len(given) != 2:
        raise ValueError(f'the output {output!r} needs a pair, (file or "stdout", pattern); got {given!r}')
    file, pattern = given
    if not isinstance(pattern, re.Pattern):
        try:
            pattern = re.compile(pattern, re.MULTILINE)
        except (re.error, TypeError) as error:
            raise ValueError(f"the pattern of {output!r} is not a regular expression: {error}") from None
    if pattern.groups > 1 or not isinstance(pattern.pattern, str):
        raise ValueError(f"the pattern of {output!r} must be a text with one group, around the number")
    return within_folder(file), pattern


def _checked_pass_through(given: Any, inputs: list[str], outputs: list[str]) -> list[str]:
    if isinstance(given, (list, tuple)) and not given:
        return []
    names = checks.names(given, "pass_through")
    for name in names:
        if name not in inputs:
            raise ValueError(f"pass_through names {name!r}, which is not among the inputs {inputs}")
        if name in outputs:
            raise ValueError(f"pass_through names {name!r}, which is already an output: rename the output")
    return names


def _checked_directory(directory: str | os.PathLike[str], template: Template) -> str:
    path = Path(directory).expanduser().resolve()
    if template.root is not None and path.is_relative_to(Path(template.root).resolve()):
        raise ValueError("directory must not lie in the template, which is copied for each run")
    path.mkdir(parents=True, exist_ok=True)
    return str(path)
