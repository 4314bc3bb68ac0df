"""The base class of the sensitivity algorithms."""

import warnings
from typing import Any

from ..bridge import interrupts
from ..storage.pickling import Stored
from ..support import cores
from ..support.errors import ConvergenceWarning, Halt
from .source import read_source, warn_if_unconverged


class Sensitivity(Stored):
    """An algorithm that post-processes a reliability result or a weighted sample.

    This class handles Ctrl-C and the warnings. A subclass implements ``_compute`` and ``_stop``.
    """

    def __init__(self, result: Any) -> None:
        read_source(result)  # raises if the result cannot be used
        self._source = result
        self._result: Any = None

    def run(self) -> None:
        """Compute the sensitivities.

        After Ctrl-C, the result is based on the work done so far, and a :class:`ConvergenceWarning` is
        issued.
        """
        warn_if_unconverged(self._source)
        with interrupts.watching(), cores.one_blas_thread():
            try:
                halt = self._compute()
            except BaseException as error:
                halt = interrupts.as_halt(error)
                if halt is None:
                    raise
                self._stop(halt)
        if halt is not None and halt.exit_request is not None:
            raise halt.exit_request
        if not self.getResult().hasConverged():
            text = f"{type(self).__name__} stopped early: {self.getResult().getStatusMessage()}"
            warnings.warn(text, ConvergenceWarning, stacklevel=2)

    def getResult(self) -> Any:
        """Return the derivatives found by ``run()``."""
        if self._result is None:
            raise RuntimeError(f"{type(self).__name__} has no result yet: call run() before getResult()")
        return self._result

    def _compute(self) -> Halt | None:
        """Compute and set ``_result``. Return None if it is complete, and otherwise the reason why not."""
        raise NotImplementedError

    def _stop(self, halt: Halt) -> None:
        """Set ``_result`` after ``_compute`` was interrupted for the reason ``halt``."""
        raise NotImplementedError
