"""A function whose runs are never lost."""

import os
from collections.abc import Collection
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import to_sample
from ..bridge.printed_forms import has_analytic_gradient, kind_of, takes_differences
from ..running.caller import FullFunction
from ..running.failed_runs import cause_of
from ..storage.pickling import Stored
from ..support import checks
from .recorder import GradientRecorder, Recorder
from .run_record import OUTPUTS, Key, Outcome, unpack


class RecordedFunction(Stored, ot.Function):
    """A function that stores each run as it finishes, and can spread a batch over workers.

    It goes wherever an :class:`openturns.Function` does, with the same names, gradient and parameters.
    A point that is in the record is replayed, not run. So a script that was killed can simply be started
    again: the file also holds what the study chose, so it goes on from where it stopped, whatever the seed.

    The record keeps a fingerprint of the model, and makes a stored run again where that is not enough to know
    the model. A model that was changed starts with no runs. Those of the old model stay in the file.

    Parameters
    ----------
    function : :class:`openturns.Function`
        The model.
    path : str or path, optional
        The SQLite file of the runs, made if it does not exist. Without it, they are kept in memory. A
        file with other names or another tag, of a newer format, or damaged, is refused and left untouched.
        A read-only one is replayed, and a new point is refused before it is run.
    executor : :class:`concurrent.futures.Executor` or ``dask.distributed.Client``, optional
        Runs the points of a batch side by side. Set the algorithm's block size to the number of workers.
        Threads suit a :class:`ProgramFunction`; a solver that lives in Python's own process needs processes.
        A pickled function comes back without it.
    tag : str, optional
        Any text that tells this model from another with the same names, such as the version of its mesh.
    recheck : bool, optional
        With False, no checking run is made unless the fingerprint has changed. By default, each study of a
        Python model or of a script begins with one, since no fingerprint shows all the files that they read.

    Examples
    --------
    >>> model = otmetais.RecordedFunction(ot.SymbolicFunction(["x"], ["2 * x"]))
    >>> model([[1.0], [2.0], [1.0]]).getSize(), model.getInputSample().getSize()
    (3, 2)
    """

    def __init__(
        self,
        function: Any,
        path: str | os.PathLike[str] | None = None,
        executor: Any = None,
        *,
        tag: str = "",
        recheck: bool = True,
    ) -> None:
        function = checks.function(function, "function")
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(f"executor must be an Executor or a Dask Client, got {type(executor).__name__}")
        if not isinstance(recheck, (bool, np.bool_)):
            raise TypeError(f"recheck must be True or False, got {recheck!r}")
        self._open(GradientRecorder if has_analytic_gradient(function) else Recorder, function, path, tag)
        self._recorder.recheck = bool(recheck)
        self._recorder.maker.executor = executor

    def _open(self, kind: type[Recorder], function: ot.Function, path: Any, tag: str) -> None:
        if not isinstance(tag, str):
            raise TypeError(f"tag must be a string, got {type(tag).__name__}")
        recorder = kind(function, None if path is None else Path(path).expanduser().absolute(), tag)
        self._set_state({"recorder": recorder, "parameter": list(function.getParameter())})

    def getInputSample(self) -> ot.Sample:
        """The points of the successful runs made with the current parameter values, in order."""
        return self._inputs(self._runs(failed=False))

    def getOutputSample(self) -> ot.Sample:
        """The outputs at :meth:`getInputSample`."""
        values = unpack(b"".join(outcome.value for outcome in self._runs(failed=False).values()))
        return to_sample(values.reshape(-1, self.getOutputDimension()), self.getOutputDescription())

    def getFailedInputSample(self) -> ot.Sample:
        """The points, at the current parameter values, where the model raised or gave NaN or an infinity."""
        return self._inputs(self._runs(failed=True))

    def getFailureMessages(self) -> list[str]:
        """What the model said at each point of :meth:`getFailedInputSample`."""
        return [outcome.failure for outcome in self._runs(failed=True).values()]

    def getFailureCauses(self) -> list[str]:
        """The :ref:`cause <failed-runs>` at each point of :meth:`getFailedInputSample`."""
        return list(map(cause_of, self.getFailureMessages()))

    def clearFailedRuns(self) -> None:
        """Remove all failed runs from the record, so that they are tried again once their cause is mended."""
        self._recorder.own_runs()  # those of other models are not this function's to remove
        self._recorder.forget_failed_runs(lambda message: True)

    def close(self) -> None:
        """Release the file, which Windows cannot delete or move while it is open.

        The next use opens it again. A ``with`` block on the function closes it at its end.
        """
        self._recorder.close()

    def __enter__(self) -> "RecordedFunction":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _runs(self, failed: bool) -> dict[Key, Outcome]:
        parameters = (np.array(self.getParameter(), "<f8") + 0.0).tobytes()
        return {
            key: outcome
            for key, outcome in self._recorder.own_runs().items()
            if key[0] == OUTPUTS and key[1].endswith(parameters) and outcome.has_failed == failed
        }

    def _inputs(self, runs: Collection[Key]) -> ot.Sample:
        return to_sample(self._recorder.inputs_of(runs), self.getInputDescription())

    def _get_state(self) -> dict[str, Any]:
        return {"recorder": self._recorder, "parameter": list(self.getParameter())}

    def _set_state(self, state: dict[str, Any]) -> None:
        recorder = state["recorder"]
        parameter = state["parameter"]
        original = recorder.function
        whole = ot.Function(recorder)
        if not recorder.is_deferred:
            _copy_differences(original, whole)
        if parameter:
            first = original.getInputDimension()
            whole = ot.ParametricFunction(whole, list(range(first, first + len(parameter))), parameter)
        ot.Function.__init__(self, whole)
        self.setName(original.getName())
        self._recorder: Recorder = recorder


def _copy_differences(original: ot.Function, recorded: ot.Function) -> None:
    """Keep the steps of finite differences, but send their runs through the record."""
    unfolded = FullFunction(original)
    original = unfolded.function
    order = np.array([*unfolded.inputs, *unfolded.parameters])
    if len(order) != recorded.getInputDimension():
        return
    for derivative, setter in (
        (original.getGradient(), recorded.setGradient),
        (original.getHessian(), recorded.setHessian),
    ):
        if "FiniteDifference" in (kind := kind_of(derivative)):
            steps = np.array(derivative.getImplementation().getEpsilon())[order]
            setter(getattr(ot, kind)(steps.tolist(), recorded.getEvaluation()))
        elif (
            kind.endswith("Hessian")
            and (order == np.arange(len(order))).all()
            and not takes_differences(derivative)
        ):
            setter(derivative)
