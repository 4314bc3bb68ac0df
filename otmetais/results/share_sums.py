"""The shares of the modes of failure, with their errors (theory/systems, "Shares of the modes")."""

import numpy as np
from scipy import special

from ..bridge.arrays import Array

_LARGEST_U = 9.0  # the signed U function is cut to this size, so that no probability is rounded to 0
# The least standard deviation, in failing points: the interval then reaches three where none was drawn.
UNSEEN_POINTS = 1.5


class ShareSums:
    """Weighted sums over the failing points, with an entry for each mode.

    ``shift`` is the change of a signed U function when the kriging is off by one standard deviation.
    """

    def __init__(self, mode_count: int, shift: float) -> None:
        self._shift = shift
        self._parts = np.zeros(mode_count)
        self._moments = np.zeros((3, mode_count))  # of w^2 times the powers 0 to 2 of a point's share
        self._masses = np.zeros(mode_count)
        # With the mode's own kriging moved down and up, and all the others the opposite way.
        self._own_masses = np.zeros((2, mode_count))
        self._total_masses = np.zeros((2, mode_count))

    def add(self, weights: Array, signed_u: Array) -> None:
        """Add points, given the signed U function of each mode there."""
        probabilities = special.ndtr(-signed_u)
        # The points are known to fail, so the likeliest mode of each gets the probability 1.
        probabilities /= np.maximum(probabilities.max(axis=1, keepdims=True), 1e-300)
        shares = probabilities / np.maximum(probabilities.sum(axis=1, keepdims=True), 1)
        self._parts += weights @ probabilities
        self._masses += weights @ shares
        self._moments += [weights**2 @ shares**power for power in range(3)]

        signed_u = signed_u.clip(-_LARGEST_U, _LARGEST_U)
        input_weights = weights / special.ndtr(-signed_u.min(axis=1))
        low, high = (special.ndtr(side * self._shift - signed_u) for side in (-1, 1))
        for row, (own, others) in enumerate([(low, high), (high, low)]):
            failing = np.maximum(own, _largest_other(others))
            sum_of_others = (others.sum(axis=1, keepdims=True) - others).clip(0)
            self._own_masses[row] += input_weights @ (failing * own / (own + sum_of_others))
            self._total_masses[row] += input_weights @ failing

    def parts(self) -> Array:
        """Return each mode's probability over the event's."""
        return self._parts / self._total

    def shares(self) -> Array:
        """Return each mode's share. A point at which several modes fail is shared equally among them."""
        return self._masses / self._total

    def errors(self) -> Array:
        """Return two rows of standard deviations of the shares: downwards, and upwards."""
        shares = self.shares()
        zeroth, first, second = self._moments / self._total**2
        sampling = (second - 2 * shares * first + shares**2 * zeroth).clip(0)
        of_kriging = self._own_masses / np.maximum(self._total_masses, 1e-300) - shares
        return np.sqrt(sampling + (UNSEEN_POINTS * zeroth) ** 2 + of_kriging**2)

    @property
    def _total(self) -> float:
        return self._masses.sum() or 1.0


def _largest_other(table: Array) -> Array:
    """Return for each entry the largest of the other entries in its row."""
    second, first = np.partition(table, -2, axis=1)[:, -2:].T
    return np.where(table == first[:, None], second[:, None], first[:, None])
