"""The exceptions, the warning and the statuses with which a study, or a run of the model, ends early."""

from enum import IntEnum
from typing import Any


class Status(IntEnum):
    """Why a study ended. The values are those of ``ot.OptimizationResult``."""

    SUCCESS = 0
    FAILURE = 1
    TIMEOUT = 2
    INTERRUPTION = 3
    MAXIMUMCALLS = 4


class Halt(Exception):
    """Stops a study that cannot go on. The algorithm catches it, and gives a result that has not converged.

    ``exit_request`` is the exception of a ``sys.exit``, to be raised again once that result has been stored.
    """

    def __init__(self, status: Status, message: str, exit_request: SystemExit | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.exit_request = exit_request

    def __reduce__(self) -> tuple[Any, ...]:
        return Halt, (self.status, str(self))

    def as_runtime_error(self) -> RuntimeError:
        """Return an error from whose text the halt can be rebuilt, after it has passed through OpenTURNS."""
        return RuntimeError(f"{self} ({HALTED} {self.status.name})")


class ModelEvaluationError(RuntimeError):
    """The model raised an exception, or returned NaN or an infinite value.

    Under a failed-run policy it is raised only if the solver itself does not work. The message names the
    input point and repeats the model's own message. The runs that finished before it stay available from
    the algorithm's ``getResult()``.
    """


class UnreliableModel(ModelEvaluationError):
    """A check of the model has failed, so that no further run is worth making."""


class ConvergenceWarning(UserWarning):
    """A study ended short of its target, or its confidence interval may not be reliable."""


class LostRun(Exception):
    """The process that was making a run has died."""


class RunFailure(Exception):
    """The model itself raised. The text is its exception's type and message."""

    def __init__(self, message: str, is_recorded: bool = False) -> None:
        super().__init__(message)
        self.is_recorded = is_recorded


# OpenTURNS 1.27 turns every Python exception into a RuntimeError, so these errors are recognised by a marker
# in their message.
HALTED = "otmetais status"
RECORDED_FAILURE = "recorded run failed"
MODEL_TROUBLE = "the model cannot be relied on"
UNFINISHED_RUN = "a value was taken from the unfinished run at"
RECORDER_TROUBLE = "the run could not be carried out or recorded"

# Advice that any algorithm can follow.
LOOSER_TARGET = "raise setMaximumCoefficientOfVariation()"
FEWER_INPUTS = "make the inputs that matter least constants, with ot.Dirac"
