"""What every result says of its study: how it ended, and the model's runs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..events.causes import Policies, by_cause
from ..events.output_noise import OutputNoise
from ..events.thickening import Thickening
from ..inputs.space import StandardSpace
from ..report_text.assessment_sections import model_section
from ..report_text.author_sections import notes_sections, signature_sections
from ..report_text.closing_sections import failed_runs_section, limits_section, settings_section
from ..reporting.document import Section, Table, page
from ..reporting.text import Reported, Rows
from ..running.records import RecordUse
from ..storage.pickling import Stored
from ..support import cores
from ..support.errors import Status
from ..surrogate.gradients import CONTRADICTED

_MOST_MESSAGES = 5  # of failed runs, in a printed result: a full account, against its length


@dataclass(frozen=True)
class StudySummary(Stored):
    """The summary of a study, whatever the method: how it ended, its runs, and what they cost."""

    method: str  # the name of the algorithm's class
    status: int
    message: str
    inputs: Array  # every point that was evaluated, in physical space
    outputs: Array  # NaN for a failed run
    history: Array  # rows of the number of calls, the estimate and its variance
    calls: int
    gradient_calls: int
    failed_runs: int
    blocks: int  # the number of times that the model was given a block of points
    block_size: int
    seconds: float
    policy: Policies = "failure"  # what a failed run was taken to mean
    output_noise: OutputNoise | None = None  # the noise and the quantisation found in the outputs
    thickening: Thickening | None = None  # how a thin intersection was widened
    space: StandardSpace | None = None  # None if the standard space follows from the distribution alone
    failures: tuple[tuple[int, str], ...] = ()  # the number of failed runs with each message
    checks: int = 0  # the number of runs that tested the solver; they come last
    low_fidelity_calls: int = 0  # the runs of the low-fidelity model
    relative_cost: float | None = None  # of a low-fidelity model, if there was one
    remarks: tuple[str, ...] = ()  # on a gradient or a low-fidelity model that was given up
    settings: tuple[tuple[str, str], ...] = ()  # the name and the text of each setting and version
    record_use: RecordUse | None = None  # None without a recorded function
    earlier_runs: int = 0  # those of earlier studies that the design started from; they are not calls
    minimum_index: float | None = None  # the required reliability index
    evidence: tuple[str, ...] = ()  # a sentence on each event and each measurement
    has_measurement: bool = False
    output_names: tuple[str, ...] = ()  # with evidence: those of the event, and then those that only it needs


class StudyResult(Reported):
    """The part that the results of probabilities, quantiles, designs and curves have in common."""

    SUCCESS, FAILURE, TIMEOUT, INTERRUPTION, MAXIMUMCALLS = map(int, Status)

    _summary: StudySummary
    _report_title = "Probability of failure"  # the title of the report
    _answer_caption = ""  # the caption of the table that holds the answer

    def getStatus(self) -> int:
        """Why the study ended: ``SUCCESS``, ``FAILURE``, ``TIMEOUT``, ``INTERRUPTION`` or ``MAXIMUMCALLS``.

        They are attributes of this class, with the values of :class:`openturns.OptimizationResult`.
        """
        return self._summary.status

    def getStatusMessage(self) -> str:
        """Why the study ended, in words."""
        return self._summary.message

    def hasConverged(self) -> bool:
        """Whether the target precision was met."""
        return self._summary.status == Status.SUCCESS

    def getCallsNumber(self) -> int:
        """The number of points at which this study evaluated the model, finite differences included."""
        return self._summary.calls

    def getReplayedCallsNumber(self) -> int:
        """How many of :meth:`getCallsNumber` came from a :class:`RecordedFunction`'s record."""
        use = self._summary.record_use
        return 0 if use is None else use.replayed

    def getCheckingCallsNumber(self) -> int:
        """The number of runs that a :class:`RecordedFunction` made again, to check the model.

        They are not among :meth:`getCallsNumber`. The printed result says what they showed.
        """
        use = self._summary.record_use
        return 0 if use is None else use.checks

    def getGradientCallsNumber(self) -> int:
        """The number of analytic gradients that this study evaluated."""
        return self._summary.gradient_calls

    def getLowFidelityCallsNumber(self) -> int:
        """The number of runs of the low-fidelity model. They are not among :meth:`getCallsNumber`."""
        return self._summary.low_fidelity_calls

    def getFailedRunsNumber(self) -> int:
        """The number of runs that raised, or gave NaN or an infinite value. One made twice counts once."""
        return self._summary.failed_runs

    def getInputSample(self) -> ot.Sample:
        """Every point that this study evaluated, in order, in physical space.

        Those that tested the solver, under a failed-run policy, come last.
        """
        return to_sample(self._summary.inputs, self._names()[0])

    def getOutputSample(self) -> ot.Sample:
        """The model's outputs at :meth:`getInputSample`; NaN for a failed run."""
        return to_sample(self._summary.outputs, self._names()[1])

    def exportToHTML(
        self,
        path: str | os.PathLike[str],
        *sensitivities: Any,
        title: str = "",
        author: str = "",
        notes: str = "",
    ) -> None:
        """Write a report for a checker: one file, which opens offline and prints well. It runs no model.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced.
        *sensitivities
            Results of :class:`TargetSensitivity`, :class:`ScoreFunctionSensitivity` or
            :class:`ControlledBiasSensitivity`, each of which gets a section.
        title : str
            The heading, in place of the usual one.
        author : str
            The report then ends with this name, and with lines for the signatures.
        notes : str
            Plain text that stands after the answer. A blank line begins a new paragraph.
        """
        for name, given in ("title", title), ("author", author), ("notes", notes):
            if not isinstance(given, str):
                raise TypeError(f"{name} must be a text, got {type(given).__name__}")
        if not isinstance(path, (str, os.PathLike)):
            raise TypeError(f"path must be the name of a file, got {type(path).__name__}")
        if not Path(path).parent.is_dir() or Path(path).is_dir():
            raise ValueError(f"path must be a file in a folder that exists, got {os.fspath(path)!r}")
        for one in sensitivities:
            if not hasattr(one, "_section"):
                raise TypeError(f"a sensitivity must be given by its getResult(), got {type(one).__name__}")
        with cores.one_blas_thread():
            answer, *others = self._all_sections(sensitivities)
            sections = [answer, *notes_sections(notes), *others, *signature_sections(author)]
            text = page(title.strip() or self._report_title, self._headline(), self._is_good(), sections)
        Path(path).write_text(text, encoding="utf-8", errors="replace")

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def _is_good(self) -> bool:
        """Return whether the top of the report is green, and not red."""
        return self.hasConverged() and not self._other_warnings()

    def _headline(self) -> str:
        """Return the sentences at the top of the report, which say whether to rely on it."""
        if self.hasConverged():
            text = f"Converged: {self.getStatusMessage()}."
        else:
            text = f"NOT CONVERGED: {self.getStatusMessage()}. Do not rely on these figures."
        return text + "".join(f" The study {warning}." for warning in self._other_warnings())

    def _all_sections(self, sensitivities: Sequence[Any]) -> list[Section]:
        """Return the sections of the report, in order."""
        summary = self._summary
        failure_rows = self._failure_rows()  # they have a section of their own
        rows = [row for row in self._report()[1] if row not in failure_rows]
        has_ignored_runs = summary.failed_runs > 0 and "ignore" in by_cause(summary.policy).values()
        return [
            Section("The answer", self._answer(), [Table(rows, caption=self._answer_caption)]),
            *self._sections(),
            failed_runs_section(summary.failed_runs, summary.calls, summary.policy, summary.failures),
            *(sensitivity._section() for sensitivity in sensitivities),
            limits_section(self._limits(), self.hasConverged(), has_ignored_runs),
            *self._model_sections(),
            settings_section(summary.method, summary.settings, summary.seconds),
        ]

    def _model_sections(self) -> list[Section]:
        """Return the section on the model and its record. An older result cannot identify those."""
        use = self._summary.record_use
        if use is not None and not use.identities:
            return []
        return [model_section(() if use is None else use.identities)]

    def _names(self) -> tuple[list[str], list[str]]:
        """Return the names of the inputs, and those of the outputs."""
        raise NotImplementedError

    def _answer(self) -> str:
        """Return the answer of the study, in a sentence or two."""
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        """Return the sections of the report between its answer and its failed runs."""
        raise NotImplementedError

    def _limits(self) -> list[str]:
        """Return what the error bar leaves out in this study, besides what it always does."""
        return []

    @property
    def _found_noise(self) -> OutputNoise:
        return self._summary.output_noise or OutputNoise()

    def _ended_early(self, what: str = "this") -> RuntimeError:
        """Return the error for a getter whose value the study ended too early to compute."""
        return RuntimeError(f"the run ended before it had {what} to give: {self.getStatusMessage()}")

    def _warnings(self) -> list[str]:
        """Return the warnings to issue. Each continues a sentence that starts with the method's name."""
        warnings = [f"found that {text}" for text in self._summary.remarks if CONTRADICTED in text]
        if not self.hasConverged():
            warnings.append(f"did not converge: {self.getStatusMessage()}")
        return warnings

    def _other_warnings(self) -> list[str]:
        """Return the warnings other than that on convergence."""
        return [text for text in self._warnings() if not text.startswith("did not converge")]

    def _title(self) -> str:
        """Return the first line of the printed result."""
        state = "converged" if self.hasConverged() else "NOT CONVERGED"
        return f"{self._summary.method}: {state} ({self.getStatusMessage()})"

    def _run_rows(self) -> Rows:
        """Return the printed rows on the model's runs: their number, their failures, their cost and noise."""
        summary = self._summary
        calls = f"{summary.calls}"
        if summary.gradient_calls:
            calls += f", and {summary.gradient_calls} gradients"
        if summary.failed_runs:
            calls += f"; {summary.failed_runs} of the runs failed"
        if summary.checks:
            calls += f"; {summary.checks} tested the solver"
        rows = [("model calls", calls), *self._failure_rows()]
        if summary.earlier_runs:
            runs = "1 run" if summary.earlier_runs == 1 else f"{summary.earlier_runs} runs"
            rows.append(("from earlier studies", f"{runs}, besides these calls"))
        if summary.record_use is not None:
            if summary.record_use.replayed:
                rows.append(("from the record", f"{summary.record_use.replayed} of these calls"))
            rows += [("check of the model", text) for text in summary.record_use.accounts]
        if summary.relative_cost is not None:
            cost = summary.calls + summary.gradient_calls + summary.relative_cost * summary.low_fidelity_calls
            rows.append(
                ("low-fidelity calls", f"{summary.low_fidelity_calls}, at {summary.relative_cost:g} each")
            )
            rows.append(("total cost", f"{cost:.1f} runs of the model"))
        return [*rows, *self._found_noise.describe(), *(("remark", text) for text in summary.remarks)]

    def _failure_rows(self) -> Rows:
        """Return a printed row for each of the commonest messages of failed runs."""
        failures = self._summary.failures
        texts = [f"{count}: {message}" for count, message in failures[:_MOST_MESSAGES]]
        other_count = sum(count for count, _ in failures[_MOST_MESSAGES:])
        if other_count:
            texts.append(f"{other_count}: other messages")
        return [("failed runs" if i == 0 else "", text) for i, text in enumerate(texts)]
