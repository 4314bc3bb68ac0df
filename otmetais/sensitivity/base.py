"""What the two sensitivity classes share."""

from typing import Any

from .._persistence import Stored
from .result import SensitivityResult
from .source import read_source


class Sensitivity(Stored):
    def __init__(self, result: Any) -> None:
        read_source(result)
        self._source = result
        self._result: SensitivityResult | None = None

    def getResult(self) -> Any:
        """The derivatives found by ``run()``."""
        if self._result is None:
            raise RuntimeError(f"{type(self).__name__} has no result yet: call run() before getResult()")
        return self._result
