"""What tells one study from another that keeps its journal in the same record."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..criteria.criterion import Criterion
from ..running.limit_state import LimitState

# With these changed it is still the same study. So it is with those that OpenTURNS keeps: the target, the
# block size and the time limit.
_FREE = {
    "_maximum_calls",
    "_show_progress",
    "_failed_run_policy",
    "_own_policies",
    "_asynchronous",
    "_result",
}
_PROBES = np.array([[0.37], [-1.21], [2.63]])  # standard points whose inputs stand for the law


def identity(algorithm: Any, limit_state: LimitState, extra: Array) -> tuple[str, Array]:
    """A text that must be the same, and numbers that must be nearly so."""
    problem, space = limit_state.problem, limit_state.space
    settings = list(_settings(algorithm))
    probes = _PROBES * np.cos(np.arange(space.dimension) * [[1], [2], [3]])
    numbers = [
        *(value for value in settings if isinstance(value, np.ndarray)),
        [(one.column, one.sign, one.threshold) for one in problem.conditions],
        *(function.getParameter() for function in problem.functions),
        space.to_physical(probes),
        extra,
    ]
    texts = [value for value in settings if isinstance(value, str)]
    return f"{texts} {problem.rule}", np.concatenate([np.ravel(np.array(one, float)) for one in numbers])


def _settings(holder: Any) -> Iterator[str | Array]:
    """Of an object that is neither plain nor a criterion, only the presence counts."""
    yield type(holder).__name__
    for name, value in sorted(vars(holder).items()):
        if name in _FREE or value is None or name.startswith("_cached"):
            continue
        yield f"{name}={value}" if isinstance(value, (str, int, float)) else name
        if isinstance(value, np.ndarray) and value.dtype == float:
            yield value
        elif isinstance(value, Criterion):
            yield from _settings(value)
