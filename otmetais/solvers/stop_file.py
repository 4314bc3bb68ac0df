"""A file by which a study tells the workers on its machine that their runs are no longer wanted."""

import atexit
import os
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

from ..support.errors import Halt, Status


class StopFile:
    """The name of a temporary file, which exists once the study has stopped."""

    def __init__(self) -> None:
        self._path = Path(tempfile.gettempdir(), f"otmetais-{uuid.uuid4().hex}.stop")

    def create(self) -> None:
        """Make the file, in the study's process. It is removed when that process exits."""
        with suppress(OSError):
            self._path.touch()
            atexit.register(self._path.unlink, missing_ok=True)

    def check(self) -> None:
        """Raise ``Halt``, in a worker, if the study has stopped."""
        if os.path.exists(self._path):
            raise Halt(Status.INTERRUPTION, "the study has stopped")
