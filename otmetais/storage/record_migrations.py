"""The identity under which a record of format 2 holds a study's journal: it was made of attribute names."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..criteria.criterion import Criterion
from ..running.journal import Identity
from ..running.limit_state import LimitState
from .identity import study_numbers

# The private attributes of the algorithms that counted. Any public attribute counted too.
_COUNTED = {
    *("_analytical_result", "_basis", "_correction", "_covariance_model", "_criterion", "_design_points"),
    *("_estimator", "_event", "_events", "_exploration", "_indices", "_initial_inputs", "_initial_outputs"),
    *("_inputs", "_level", "_low_fidelity_model", "_minimum", "_output_noise", "_progress_callback"),
    *("_ratio", "_refinement", "_relative_cost", "_safeguards", "_sampler", "_search_function"),
    *("_stop_callback", "_use_gradient", "_variant", "_warping"),
}


def format_2_identity(algorithm: Any, limit_state: LimitState) -> Identity:
    """Return the identity that the release of format 2 gave to this study."""
    attributes = {name: one for name, one in vars(algorithm).items() if name in _COUNTED or name[0] != "_"}
    parts = list(_parts(algorithm, attributes))
    texts = [part for part in parts if isinstance(part, str)]
    numbers = [part.ravel() for part in parts if isinstance(part, np.ndarray)]
    numbers.append(study_numbers(algorithm, limit_state))
    return Identity(f"{texts} {limit_state.problem.rule}", np.concatenate(numbers))


def _parts(holder: Any, attributes: dict[str, Any]) -> Iterator[str | Array]:
    yield type(holder).__name__
    for name, value in sorted(attributes.items()):
        if value is None or name.startswith("_cached"):
            continue
        yield f"{name}={value}" if isinstance(value, (str, int, float)) else name
        if isinstance(value, np.ndarray) and value.dtype == float:
            yield value
        elif isinstance(value, Criterion):
            yield from _parts(value, vars(value))
