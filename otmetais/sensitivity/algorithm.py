"""What the sensitivity classes share."""

import warnings
from typing import Any

from ..bridge import interrupts
from ..storage.pickling import Stored
from ..support import cores
from ..support.errors import ConvergenceWarning, Halt
from .source import read_source, warn_if_unconverged


class Sensitivity(Stored):
    def __init__(self, result: Any) -> None:
        read_source(result)
        self._source = result
        self._result: Any = None

    def run(self) -> None:
        """Compute the sensitivities.

        After Ctrl-C, the result has what the work done so far gives, and a :class:`ConvergenceWarning`
        is issued.
        """
        warn_if_unconverged(self._source)
        with interrupts.watching(), cores.one_blas_thread():
            try:
                halt = self._compute()
            except BaseException as error:
                if (halt := interrupts.as_halt(error)) is None:
                    raise
                self._stop(halt)
        if halt is not None and halt.leaving is not None:
            raise halt.leaving
        if not self.getResult().hasConverged():
            text = f"{type(self).__name__} stopped early: {self.getResult().getStatusMessage()}"
            warnings.warn(text, ConvergenceWarning, stacklevel=2)

    def getResult(self) -> Any:
        """The derivatives found by ``run()``."""
        if self._result is None:
            raise RuntimeError(f"{type(self).__name__} has no result yet: call run() before getResult()")
        return self._result

    def _compute(self) -> Halt | None:
        """Set the result. If it rests on part of the work only, return why."""
        raise NotImplementedError

    def _stop(self, halt: Halt) -> None:
        """Set the result of a computation that was cut short."""
        raise NotImplementedError
