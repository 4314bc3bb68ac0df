"""Why a run failed, and what a study makes of each cause (solvers, "Runs that fail").

The outputs of a failed run are NaN. Its cause travels with them, in the spare bits of that NaN, through
every table of runs; a plain NaN has the cause "nan".
"""

from collections.abc import Mapping

import numpy as np

from ..bridge.arrays import Array

CAUSES = ("nan", "error", "timeout", "lost")
POLICIES = ("failure", "safe", "ignore", "error")

Policies = str | Mapping[str, str]  # one for every cause, or one for each

_NAN, _SIZE = 0x7FF8_0000_0000_0000, 0x7FFF_FFFF_FFFF_FFFF
_MARKS = _NAN + np.arange(len(CAUSES), dtype=np.int64)


def by_cause(policies: Policies) -> dict[str, str]:
    return {cause: policies if isinstance(policies, str) else policies[cause] for cause in CAUSES}


def failed_output(cause: str) -> float:
    return float(_MARKS.view(float)[CAUSES.index(cause)])


def causes_of(values: Array) -> Array:
    """For each of some values of failed runs, the place of its cause in ``CAUSES``."""
    return np.asarray(((np.array(values, float).view(np.int64) & _SIZE)[:, None] == _MARKS).argmax(axis=1))


def as_failed(values: Array) -> Array:
    """A NaN for each value, with the cause that it has."""
    return _MARKS.view(float)[causes_of(values)]
