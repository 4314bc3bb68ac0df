"""Compares stored runs with new runs at the same points, and tells a change of the model from scatter."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from scipy import stats

from ..bridge.arrays import Array
from .run_record import Outcome, unpack

_FIRST_RUNS = 20  # give the spread of each output: later runs gather at the limit state
_ROUNDING = 1e-4  # of the spread: outputs that differ by less are equal
_NEGLIGIBLE = 1e-2  # of the spread: scatter under this cannot hide a change that matters
_REPEATABLE = 1e-4  # two new runs that differ by this part of their distance from a stored run are no scatter
_FALSE_ALARM = 1e-3  # the chance that each test takes scatter for a change


class Differences:
    """Measures the difference between two runs in units of each output's spread over the stored runs."""

    def __init__(self, stored: Sequence[Outcome]) -> None:
        values = np.array([unpack(outcome.value) for outcome in stored[:_FIRST_RUNS]])
        low, high = np.quantile(values, [0.25, 0.75], axis=0)
        self._spread = high - low

    def between(self, first: Outcome, second: Outcome) -> Array:
        """Return the scaled difference of each output.

        An output that is small beside its spread is scaled by its own size, since it may span many decades.
        """
        before = unpack(first.value)
        after = unpack(second.value)
        size = np.maximum(np.abs(before), np.abs(after))
        least = 1e-6 * np.maximum(size, self._spread) + np.finfo(float).tiny
        return (after - before) / np.maximum(np.minimum(size, self._spread), least)

    def are_equal(self, first: Outcome, second: Outcome) -> bool:
        """Return whether two runs differ by rounding at most."""
        return self._distance(first, second) <= _ROUNDING

    def is_negligible(self, first: Outcome, second: Outcome) -> bool:
        """Return whether two runs differ too little to matter to a probability."""
        return bool((np.abs(unpack(first.value) - unpack(second.value)) <= _NEGLIGIBLE * self._spread).all())

    def is_last_digit(self, first: Outcome, second: Outcome) -> bool:
        """Return whether two runs differ by one in their last printed digit, as after the least scatter."""
        for values in zip(unpack(first.value).tolist(), unpack(second.value).tolist()):
            before, after = (Decimal(str(value)) for value in values)
            last_place = min(int(before.as_tuple().exponent), int(after.as_tuple().exponent))
            if abs(after - before) > Decimal(10) ** last_place:
                return False
        return True

    def is_repeatable(self, stored: Outcome, first: Outcome, second: Outcome) -> bool:
        """Return whether two new runs agree so well that scatter cannot explain the stored run."""
        return self._distance(first, second) <= _REPEATABLE * self._distance(stored, first)

    def _distance(self, first: Outcome, second: Outcome) -> float:
        return float(np.abs(self.between(first, second)).max())


def shows_change(
    pairs: Sequence[tuple[Outcome, Outcome]], repeats: Sequence[tuple[Outcome, Outcome]]
) -> bool:
    """Return whether pairs of a stored and a new run differ by more than a model's own scatter.

    ``repeats`` are pairs of two new runs. Student's test looks for a shift in any output. Fisher's test
    looks for differences that are much larger than those of the repeats.
    """
    changes = _differences(pairs)
    scatter = _differences(repeats)
    count = len(changes)
    columns = np.flatnonzero(changes.any(axis=0))
    if count < 2 or not len(columns):
        return False
    changes = changes[:, columns]
    scatter = scatter[:, columns]
    standard_errors = changes.std(axis=0, ddof=1) / np.sqrt(count)
    student_limit = stats.t.isf(_FALSE_ALARM / (2 * len(columns)), count - 1)
    if (np.abs(changes.mean(axis=0)) > student_limit * standard_errors).any():
        return True
    variance_ratio = np.mean(np.square(scatter).mean(axis=0) / np.square(changes).mean(axis=0))
    return bool(variance_ratio < stats.f.ppf(_FALSE_ALARM, len(scatter), count))


def _differences(pairs: Sequence[tuple[Outcome, Outcome]]) -> Array:
    return np.array([unpack(second.value) - unpack(first.value) for first, second in pairs])
