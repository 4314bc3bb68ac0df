"""How a run ends early."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended. The values are those of ``ot.OptimizationResult``."""

    SUCCESS = 0
    FAILURE = 1
    TIMEOUT = 2
    INTERRUPTION = 3
    MAXIMUMCALLS = 4


class Halt(Exception):
    """Unwinds a run that cannot go on. The algorithm turns it into a result that has not converged."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class ModelEvaluationError(RuntimeError):
    """The model raised an exception, or returned NaN or an infinite value.

    The message names the input point and repeats the model's own message. The runs that finished
    before it stay available from the algorithm's ``getResult()``.
    """


class ConvergenceWarning(UserWarning):
    """A run ended short of its target, or its error bar is in doubt."""


# OpenTURNS 1.27 turns every Python exception into a RuntimeError, so these travel in the message.
RECORDED_FAILURE = "recorded run failed"
RECORDER_TROUBLE = "the run could not be carried out or recorded"
