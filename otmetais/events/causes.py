"""The causes for which a run of the model fails, and the policies for them (solvers, "Runs that fail").

The outputs of a failed run are NaN. Its cause is encoded in the unused bits of that NaN, so that every table
of runs keeps it. A plain NaN has the cause "nan".
"""

from collections.abc import Mapping

import numpy as np

from ..bridge.arrays import Array

CAUSES = ("nan", "error", "timeout", "lost")
POLICIES = ("failure", "safe", "ignore", "error")

Policies = str | Mapping[str, str]  # one policy for all the causes, or a policy by cause

_PLAIN_NAN_BITS = 0x7FF8_0000_0000_0000
_ALL_BUT_SIGN_BIT = 0x7FFF_FFFF_FFFF_FFFF  # arithmetic may change the sign of a NaN
_BITS_BY_CAUSE = _PLAIN_NAN_BITS + np.arange(len(CAUSES), dtype=np.int64)
_NAN_BY_CAUSE = _BITS_BY_CAUSE.view(float)


def by_cause(policies: Policies) -> dict[str, str]:
    """Return the policy of each cause, in the order of ``CAUSES``."""
    return {cause: policies if isinstance(policies, str) else policies[cause] for cause in CAUSES}


def failed_output(cause: str) -> float:
    """Return the NaN that encodes a cause."""
    return float(_NAN_BY_CAUSE[CAUSES.index(cause)])


def causes_of(values: Array) -> Array:
    """Return the index in ``CAUSES`` that each of (n,) values encodes; 0 if it encodes none."""
    bits = np.array(values, float).view(np.int64) & _ALL_BUT_SIGN_BIT
    return np.asarray((bits[:, None] == _BITS_BY_CAUSE).argmax(axis=1))


def as_failed(values: Array) -> Array:
    """Return a NaN for each of (n,) values, with the same cause. Any other number gives a plain NaN."""
    return _NAN_BY_CAUSE[causes_of(values)]
