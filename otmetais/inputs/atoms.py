"""The atoms of a discrete or mixed input: the values that it takes with a positive probability."""

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored


def pure_parts(marginal: ot.Distribution, weight: float = 1.0) -> list[tuple[float, ot.Distribution]]:
    """Split a distribution into (weight, part) pairs, where each part is either discrete or continuous.

    The weights add up to ``weight``.
    """
    if marginal.isDiscrete() or marginal.isContinuous():
        return [(weight, marginal)]
    if kind_of(marginal) != "Mixture":
        raise ValueError(
            f"a {kind_of(marginal)} that is neither discrete nor continuous must be written as an ot.Mixture"
        )
    mixture = marginal.getImplementation()
    shares = np.array(mixture.getWeights())
    parts = []
    for share, component in zip(weight * shares / shares.sum(), mixture.getDistributionCollection()):
        parts += pure_parts(component, share)
    return parts


def mass_and_density(marginal: ot.Distribution, values: Array) -> Array:
    """Return a (2, n) array: the probability of each value, and the density of the continuous part there."""
    sample = to_sample(values[:, None])
    masses = np.zeros(len(values))
    densities = np.zeros(len(values))
    for weight, part in pure_parts(marginal):
        contribution = weight * np.asarray(part.computePDF(sample))[:, 0]
        if part.isDiscrete():
            masses += contribution
        else:
            densities += contribution
    return np.array([masses, densities])


def normal_score(below: Array, above: Array) -> Array:
    """Return the standard normal values that have the probabilities ``below`` and ``above`` on their sides.

    The smaller of the two is used, so that the result is accurate in both tails.
    """
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))


class Atoms(Stored):
    """The atoms of one input, and where they lie on the standard normal axis.

    Each of the sorted ``values`` corresponds to an interval of normal scores that has its probability.
    ``middles`` holds the median of each interval: the one score that represents the atom.
    ``is_mixed`` says whether the input also has a continuous part, which lies between the intervals.
    """

    def __init__(self, marginal: ot.Distribution) -> None:
        parts = pure_parts(marginal)
        self.is_mixed = not all(part.isDiscrete() for _, part in parts)
        supports = [np.ravel(part.getSupport()) for _, part in parts if part.isDiscrete()]
        values = np.unique(np.concatenate(supports))
        masses = mass_and_density(marginal, values)[0]
        self.values = values[masses > 0]
        masses = masses[masses > 0]

        # The probabilities strictly below and strictly above each atom.
        below = np.cumsum(masses) - masses
        above = np.cumsum(masses[::-1])[::-1] - masses
        sample = to_sample(self.values[:, None])
        for weight, part in parts:
            if not part.isDiscrete():
                below += weight * np.ravel(part.computeCDF(sample))
                above += weight * np.ravel(part.computeComplementaryCDF(sample))
        below = np.maximum(below, 0)
        above = np.maximum(above, 0)

        self._lows = normal_score(below, above + masses)
        self.middles = normal_score(below + 0.5 * masses, above + 0.5 * masses)
        self._highs = normal_score(below + masses, above)

    def locate(self, scores: Array) -> tuple[Array, Array]:
        """Return the index of an atom for each normal score, and whether the score is in its interval."""
        index = np.minimum(np.searchsorted(self._highs, scores), len(self.values) - 1)
        if not self.is_mixed:
            return index, np.ones(np.shape(scores), bool)
        return index, (self._lows[index] <= scores) & (scores <= self._highs[index])

    def snap(self, scores: Array) -> Array:
        """Return the scores, with each one that is in an atom's interval moved to the middle of it."""
        index, is_on_atom = self.locate(scores)
        return np.where(is_on_atom, self.middles[index], scores)

    def find(self, values: Array) -> tuple[Array, Array]:
        """Return the index of the atom nearest to each physical value, and whether the two are equal."""
        index = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values)
        return index, np.isclose(values, self.values[index], rtol=1e-9, atol=0)
