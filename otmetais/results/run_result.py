"""What every result says of its run: how it ended, and the model's runs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..events.causes import Policies, by_cause
from ..events.texture import Texture
from ..events.thickening import Thickening
from ..inputs.space import StandardSpace
from ..report_text.closing_sections import failed_runs_section, limits_section, settings_section
from ..reporting.document import Section, Table, page
from ..reporting.text import Reported, Rows
from ..running.records import RecordUse
from ..storage.pickling import Stored
from ..support import cores
from ..support.errors import Status
from ..surrogate.gradients import CONTRADICTED

_MOST_MESSAGES = 5


@dataclass(frozen=True)
class Record(Stored):
    """What happened during a run, whatever the method."""

    method: str
    status: int
    message: str
    inputs: Array
    outputs: Array
    history: Array
    calls: int
    gradient_calls: int
    failed_runs: int
    blocks: int
    block_size: int
    seconds: float
    policy: Policies = "failure"
    texture: Texture | None = None
    thickening: Thickening | None = None
    space: StandardSpace | None = None  # None where it is OpenTURNS' own reading of the law
    failures: tuple[tuple[int, str], ...] = ()  # the number of failed runs with each message
    checks: int = 0  # the last so many runs, which tested the solver
    coarse_calls: int = 0
    relative_cost: float | None = None  # of a coarse model, if there was one
    remarks: tuple[str, ...] = ()  # on a gradient or a coarse model that was given up
    settings: tuple[tuple[str, str], ...] = ()  # and the versions, in words
    record_use: RecordUse | None = None  # None without a recorded function


class RunResult(Reported):
    """The part that the results of probabilities, quantiles, designs and curves have in common."""

    SUCCESS, FAILURE, TIMEOUT, INTERRUPTION, MAXIMUMCALLS = map(int, Status)

    _record: Record
    _subject = "Probability of failure"  # of its report
    _key = ""  # to the table of its answer

    def getStatus(self) -> int:
        """Why the run ended: ``SUCCESS``, ``FAILURE``, ``TIMEOUT``, ``INTERRUPTION`` or ``MAXIMUMCALLS``.

        They are attributes of this class, with the values of :class:`openturns.OptimizationResult`.
        """
        return self._record.status

    def getStatusMessage(self) -> str:
        """Why the run ended, in words."""
        return self._record.message

    def hasConverged(self) -> bool:
        """Whether the target precision was met."""
        return self._record.status == Status.SUCCESS

    def getCallsNumber(self) -> int:
        """The number of points at which this run evaluated the model, finite differences included."""
        return self._record.calls

    def getReplayedCallsNumber(self) -> int:
        """How many of :meth:`getCallsNumber` came from a :class:`RecordedFunction`'s record."""
        use = self._record.record_use
        return 0 if use is None else use.replayed

    def getCheckingCallsNumber(self) -> int:
        """The number of runs that a :class:`RecordedFunction` made again, to check the model.

        They are not among :meth:`getCallsNumber`. The printed result says what they showed.
        """
        use = self._record.record_use
        return 0 if use is None else use.checks

    def getGradientCallsNumber(self) -> int:
        """The number of analytic gradients that this run evaluated."""
        return self._record.gradient_calls

    def getLowFidelityCallsNumber(self) -> int:
        """The number of runs of the low-fidelity model. They are not among :meth:`getCallsNumber`."""
        return self._record.coarse_calls

    def getFailedRunsNumber(self) -> int:
        """The number of runs that raised, or gave NaN or an infinite value. One made twice counts once."""
        return self._record.failed_runs

    def getInputSample(self) -> ot.Sample:
        """Every point that this run evaluated, in order, in physical space.

        Those that tested the solver, under a failed-run policy, come last.
        """
        return to_sample(self._record.inputs, self._names()[0])

    def getOutputSample(self) -> ot.Sample:
        """The model's outputs at :meth:`getInputSample`; NaN for a failed run."""
        return to_sample(self._record.outputs, self._names()[1])

    def exportToHTML(self, path: str | os.PathLike[str], *sensitivities: Any) -> None:
        """Write a report for a checker: one file, which opens offline and prints well. It runs no model.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced.
        *sensitivities
            Results of :class:`TargetSensitivity`, :class:`ScoreFunctionSensitivity` or
            :class:`ControlledBiasSensitivity`, each of which gets a section.
        """
        if not isinstance(path, (str, os.PathLike)):
            raise TypeError(f"path must be the name of a file, got {type(path).__name__}")
        if not Path(path).parent.is_dir() or Path(path).is_dir():
            raise ValueError(f"path must be a file in a folder that exists, got {os.fspath(path)!r}")
        for one in sensitivities:
            if not hasattr(one, "_section"):
                raise TypeError(f"a sensitivity must be given by its getResult(), got {type(one).__name__}")
        record, is_good, failed = self._record, self.hasConverged(), self._failure_rows()
        verdict = f"{'Converged' if is_good else 'NOT CONVERGED'}: {self.getStatusMessage()}."
        verdict += " Do not rely on these figures." * (not is_good)
        doubts = [text for text in self._warnings() if not text.startswith("did not converge")]
        verdict += "".join(f" The run {text}." for text in doubts)
        rows = [row for row in self._report()[1] if row not in failed]
        has_ignored_runs = record.failed_runs > 0 and "ignore" in by_cause(record.policy).values()
        with cores.one_blas_thread():
            sections = [
                Section("The answer", self._answer(), [Table(rows, caption=self._key)]),
                *self._sections(),
                failed_runs_section(record.failed_runs, record.calls, record.policy, record.failures),
                *(one._section() for one in sensitivities),
                limits_section(self._limits(), is_good, has_ignored_runs),
                settings_section(record.method, record.settings, record.seconds),
            ]
            text = page(self._subject, verdict, is_good and not doubts, sections)
        Path(path).write_text(text, encoding="utf-8", errors="replace")

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def _names(self) -> tuple[list[str], list[str]]:
        """Those of the inputs, and of the outputs."""
        raise NotImplementedError

    def _answer(self) -> str:
        """In a sentence or two."""
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        """Those of the report between its answer and its failed runs."""
        raise NotImplementedError

    def _limits(self) -> list[str]:
        """What the error bar leaves out, in this study above others."""
        return []

    @property
    def _texture(self) -> Texture:
        return self._record.texture or Texture()

    def _ended_early(self, what: str = "this") -> RuntimeError:
        """Return the error for a getter whose value the study ended too early to compute."""
        return RuntimeError(f"the run ended before it had {what} to give: {self.getStatusMessage()}")

    def _warnings(self) -> list[str]:
        found = [f"found that {text}" for text in self._record.remarks if CONTRADICTED in text]
        return found + [f"did not converge: {self.getStatusMessage()}"] * (not self.hasConverged())

    def _title(self) -> str:
        state = "converged" if self.hasConverged() else "NOT CONVERGED"
        return f"{self._record.method}: {state} ({self.getStatusMessage()})"

    def _run_rows(self) -> Rows:
        record = self._record
        extras = [
            (record.gradient_calls, ", and {} gradients"),
            (record.failed_runs, "; {} of the runs failed"),
            (record.checks, "; {} tested the solver"),
        ]
        calls = f"{record.calls}" + "".join(text.format(n) for n, text in extras if n)
        rows = [("model calls", calls), *self._failure_rows()]
        if record.record_use is not None:
            if record.record_use.replayed:
                rows.append(("from the record", f"{record.record_use.replayed} of these calls"))
            rows += [("check of the model", text) for text in record.record_use.accounts]
        if record.relative_cost is not None:
            cost = record.calls + record.gradient_calls + record.relative_cost * record.coarse_calls
            rows.append(("low-fidelity calls", f"{record.coarse_calls}, at {record.relative_cost:g} each"))
            rows.append(("total cost", f"{cost:.1f} runs of the model"))
        return [*rows, *self._texture.describe(), *(("remark", text) for text in record.remarks)]

    def _failure_rows(self) -> Rows:
        failures = [f"{count}: {message}" for count, message in self._record.failures[:_MOST_MESSAGES]]
        if others := sum(count for count, _ in self._record.failures[_MOST_MESSAGES:]):
            failures.append(f"{others}: other messages")
        return [("" if i else "failed runs", text) for i, text in enumerate(failures)]
