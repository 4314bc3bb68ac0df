"""An analogue of the shell roof of Dubourg, Sudret and Deheeger (2013): 93 inputs, four symmetric modes.

The model is in ``shell_roof_model``. It is not the paper's, so the paper's figures give only a scale.
"""

from functools import partial
from typing import Any

import openturns as ot

from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase

from .rows import CE, EXTRA, META, SUR, Row
from .runner import Store
from .shell_roof_model import DIMENSION, SERVICE_LOAD, critical_loads
from .summary import column
from .tables import HEADER, SHORT, Table, figures

# From ``shell_roof_model.reference_probability(1_000_000)``, whose coefficient of variation is 0.2%.
PROBABILITY = 1.3005e-4

# The method, the calls and the coefficient of variation in Table 2 of the paper.
PUBLISHED = (("Meta-IS", 6 * 93 + 9464, 0.1375), ("Subset simulation", 20_000, 0.1236))


def _least_load(sample: Any) -> Array:
    """Return the (n, 1) critical loads of the whole roof."""
    return critical_loads(sample).min(axis=1, keepdims=True)


def roof(is_separated: bool) -> UseCase:
    """Return the roof with an output for each quarter, or with only the least of them, as in the paper."""
    if is_separated:
        model = ot.PythonFunction(DIMENSION, 4, func_sample=critical_loads)
    else:
        model = ot.PythonFunction(DIMENSION, 1, func_sample=_least_load)
    return UseCase(model, ot.Normal(DIMENSION), PROBABILITY, threshold=SERVICE_LOAD)


_LEAST, _SEPARATED = "shell-roof", "shell-roof-quarters"
_OUTPUTS = {_LEAST: "The least load", _SEPARATED: "One for each quarter"}
EXTRA[_LEAST] = partial(roof, is_separated=False)
EXTRA[_SEPARATED] = partial(roof, is_separated=True)

# A kriging study of 93 inputs takes about two minutes, so each has a single seed.
ROWS = [
    Row(CE, _LEAST, seeds=20),
    Row(META, _LEAST, seeds=1),
    Row(META, _SEPARATED, seeds=1),
    Row(SUR, _SEPARATED, seeds=1),
]
JOBS = [row.job for row in ROWS]


def tables(store: Store) -> dict[str, Table]:
    """Return a line for each study of the analogue, then one for each of the paper's on its own model."""
    lines: Table = [["Method", "Outputs", "Stated CoV", *HEADER]]
    for row in ROWS:
        outcomes = store.outcomes(row.job)
        variations = column(outcomes, "stated") / column(outcomes, "ratio")
        lines.append(
            [SHORT[row.method], _OUTPUTS[row.problem], f"{variations.mean():.1%}", *figures(outcomes)]
        )
    for method, calls, variation in PUBLISHED:
        cells = [f"{method}, in the paper", _OUTPUTS[_LEAST], f"{variation:.2%}", "", f"{calls:,}"]
        lines.append(cells + [""] * (len(lines[0]) - len(cells)))
    return {"shell_roof": lines}
