"""The probability of failure when the parameters of a curve are random too (theory/design, "A hazard")."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import interpolate, special, stats

from ...bridge.arrays import Array
from ...inputs.space_selection import checked_space
from ...sampling.estimate import Estimate
from ...sampling.population import resample
from ...support.confidence import Z_95
from .response import ProbabilityFunction

_HAZARD_DRAWS = 2**14
_HAZARD_REACH = 4.0  # those draws reach parameters with about this reliability index, and further
_FURTHEST_SCORE = 8.0
_NODES_PER_PARAMETER = 9  # at which a rough curve is estimated
_PLACES = 16  # at which it is then corrected
_PLACES_PER_PARAMETER = 8
_INWARD_STEP = 0.1  # of the range, over which the curve's slope at an edge is judged
_LEAST_PROBABILITY = 1e-30


@dataclass(frozen=True)
class HazardEstimate(Estimate):
    """A probability that is integrated over the parameters. It has no failure domain of its own."""

    def failing_mass(self) -> tuple[Array, Array]:
        raise RuntimeError(
            "a result over a distribution of the parameters describes no failure domain: give "
            "getReliabilityResult() one point of the range"
        )


class HazardIntegral(NamedTuple):
    """The estimate, the place that adds most to it, and the part of its variance from beyond the range."""

    estimate: HazardEstimate
    main_place: Array
    outside_variance: float


def integrate(response: ProbabilityFunction, hazard: ot.Distribution) -> HazardIntegral:
    """Return the mean of the probability over the ``hazard``, the distribution of the parameters.

    A rough curve says which places matter. New estimates at such places then correct its integral. The
    kriging's errors at all the places are taken to have the same sign.
    """
    box = response.inputs.designs
    values, weights = _weighted_sample(hazard)
    outside = box.places(values)
    places = outside.clip(0, 1)
    curve = _rough_curve(response, box.dimension)
    rough = curve(places)
    masses = weights * rough

    # Beyond the range, the probability is taken to go on falling or rising, as it does towards the edge.
    is_outside = (outside != places).any(axis=1)
    inward = places + _INWARD_STEP * np.sign(places - outside)
    limits = np.where(rough < curve(inward), 0.0, 1.0)
    half_gaps = is_outside * weights * (limits - rough) / 2

    order = np.argsort(places[:, 0], kind="stable")  # so that the draws are stratified along one parameter
    count = max(_PLACES, _PLACES_PER_PARAMETER * box.dimension)
    rows = order[resample(masses[order], count, np.random.default_rng(response.seed))]
    table = np.array(
        [replace(response, seed=response.seed + 1 + i).parts(places[row]) for i, row in enumerate(rows)]
    )
    ratios, kriging_stds = (table / rough[rows, None]).T
    total = float(masses.sum())
    factor = float(ratios.mean())
    falling = factor * half_gaps[half_gaps < 0].sum()
    rising = half_gaps[half_gaps > 0].sum()
    outside_variance = float((rising - falling) / Z_95) ** 2
    variance = total**2 * (kriging_stds.mean() ** 2 + ratios.var(ddof=1) / count) + outside_variance
    probability = min(total * factor + falling + rising, 1.0)
    return HazardIntegral(HazardEstimate(probability, variance), places[rows[count // 2]], outside_variance)


def _weighted_sample(hazard: ot.Distribution) -> tuple[Array, Array]:
    """Return values of the parameters that reach far into the tails, and weights that sum to 1."""
    if not np.ptp([hazard.getRange().getLowerBound(), hazard.getRange().getUpperBound()], axis=0).any():
        return np.array([hazard.getMean()]), np.ones(1)
    space = checked_space(ot.RandomVector(hazard), list(hazard.getDescription()))
    scale = np.sqrt(1 + _HAZARD_REACH**2 / space.dimension)
    uniform = stats.qmc.Sobol(space.dimension, seed=0).random(_HAZARD_DRAWS)
    points = scale * special.ndtri(uniform.clip(1e-12, 1 - 1e-12))
    points = points[(np.abs(points) < _FURTHEST_SCORE).all(axis=1)]
    return space.to_physical(points), special.softmax(-0.5 * (1 - scale**-2) * np.square(points).sum(axis=1))


def _rough_curve(response: ProbabilityFunction, dimension: int) -> Callable[[Array], Array]:
    """Return the probability as a function of places, from an interpolation of the reliability index."""
    box = response.inputs.designs
    if dimension == 1:
        nodes = np.linspace(0, 1, _NODES_PER_PARAMETER)[:, None]
    else:
        nodes = np.vstack(
            [box.corners[: 2 ** min(dimension, 4)], box.spread(_NODES_PER_PARAMETER * dimension)]
        )
    probabilities = np.array([response.parts(node)[0] for node in nodes])
    indices = -special.ndtri(probabilities.clip(_LEAST_PROBABILITY, 1 - 1e-9))
    spline = interpolate.RBFInterpolator(nodes, indices)
    return lambda places: special.ndtr(-spline(places)).clip(_LEAST_PROBABILITY)
