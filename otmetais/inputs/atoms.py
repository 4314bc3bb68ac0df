"""The values that a discrete or mixed input takes with a probability of their own."""

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored


def pure_parts(marginal: ot.Distribution, weight: float = 1.0) -> list[tuple[float, ot.Distribution]]:
    """A law as weighted laws that are each discrete or continuous."""
    if marginal.isDiscrete() or marginal.isContinuous():
        return [(weight, marginal)]
    if kind_of(marginal) != "Mixture":
        raise ValueError(
            f"a {kind_of(marginal)} that is neither discrete nor continuous must be written as an ot.Mixture"
        )
    mixture = marginal.getImplementation()
    shares = np.array(mixture.getWeights())
    pairs = zip(weight * shares / shares.sum(), mixture.getDistributionCollection())
    return [pure for share, part in pairs for pure in pure_parts(part, share)]


def mass_and_density(marginal: ot.Distribution, values: Array) -> Array:
    """(2, n): the probability of each value itself, and the density of the continuous part there."""
    sample, sums = to_sample(values[:, None]), np.zeros((2, len(values)))
    for weight, part in pure_parts(marginal):
        sums[int(not part.isDiscrete())] += weight * np.asarray(part.computePDF(sample))[:, 0]
    return sums


class Atoms(Stored):
    """Each of the ``values`` owns a cell of normal scores, and stands at the middle of its probability."""

    def __init__(self, marginal: ot.Distribution) -> None:
        parts = pure_parts(marginal)
        self.is_mixed = not all(part.isDiscrete() for _, part in parts)
        values = np.unique(
            np.concatenate([np.ravel(part.getSupport()) for _, part in parts if part.isDiscrete()])
        )
        masses = mass_and_density(marginal, values)[0]
        self.values, masses = values[masses > 0], masses[masses > 0]
        below, above = np.cumsum(masses) - masses, np.cumsum(masses[::-1])[::-1] - masses
        sample = to_sample(self.values[:, None])
        for weight, part in parts:
            if not part.isDiscrete():
                below += weight * np.ravel(part.computeCDF(sample))
                above += weight * np.ravel(part.computeComplementaryCDF(sample))
        self._lows, self.middles, self._highs = (
            _score(np.maximum(below, 0) + part * masses, np.maximum(above, 0) + (1 - part) * masses)
            for part in (0, 0.5, 1)
        )

    def locate(self, scores: Array) -> tuple[Array, Array]:
        """The atom of each normal score, and whether it is on one."""
        index = np.minimum(np.searchsorted(self._highs, scores), len(self.values) - 1)
        is_on = (self._lows[index] <= scores) & (scores <= self._highs[index])
        return index, is_on | (not self.is_mixed)

    def snap(self, scores: Array) -> Array:
        index, is_on = self.locate(scores)
        return np.where(is_on, self.middles[index], scores)

    def find(self, values: Array) -> tuple[Array, Array]:
        """The atom that each physical value equals, and whether there is one."""
        index = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values)
        return index, np.isclose(values, self.values[index], rtol=1e-9, atol=0)


def _score(below: Array, above: Array) -> Array:
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
