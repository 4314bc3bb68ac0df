"""The changes of a distribution's parameters that move one input's mean or standard deviation alone.

See theory/sensitivity, "Means and standard deviations".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import linalg

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..inputs.transformations import support
from .parameters import Perturbation, perturb

_LEVELS = np.linspace(0.02, 0.98, 25)  # of the quantiles that describe the shape of a marginal
_MOST_PARAMETERS = 10  # of a marginal; one with more is a table, and takes long to differentiate
# The mean and the standard deviation can move separately if the least singular value of their derivatives is
# above this part of the largest.
_LEAST_SINGULAR_VALUE = 1e-4

# For each parameter that moves, by its index, its change when a moment grows by 1. Empty if there is none.
Direction = dict[int, float]


@dataclass(frozen=True)
class Moments:
    """The mean and then the standard deviation of each input: their names, values and directions."""

    names: list[str]
    values: Array
    directions: list[Direction]

    @classmethod
    def of(cls, distribution: ot.Distribution, input_names: list[str]) -> "Moments":
        names = [f"{moment} of {name}" for name in input_names for moment in ("mean", "standard deviation")]
        kind = kind_of(distribution)
        if kind in ("Normal", "Student"):
            return cls(names, *_of_elliptical(distribution.getImplementation(), int(kind == "Student")))
        marginals = _marginals(distribution)
        if not marginals:
            return cls(names, np.full(len(names), np.nan), [{} for _ in names])
        values = [_moments(marginal) for marginal in marginals]
        directions = []
        start = 0
        for marginal in marginals:
            for direction in _directions(marginal):
                directions.append({start + index: change for index, change in direction.items()})
            start += len(marginal.getParameter())
        return cls(names, np.concatenate(values), directions)

    @property
    def parameters(self) -> set[int]:
        """The indices of the parameters that some moment moves."""
        return {index for direction in self.directions for index in direction}

    def derivatives(self, by_parameter: Mapping[int, Array] | Array, size: int) -> Array:
        """Return the (size, moments) derivatives of a quantity, from its (size,) ones in each parameter.

        The column of a moment that cannot move alone is NaN.
        """
        table = np.full((size, len(self.names)), np.nan)
        for column, direction in enumerate(self.directions):
            if direction:
                table[:, column] = sum(change * by_parameter[index] for index, change in direction.items())
        return table


def _of_elliptical(distribution: Any, start: int) -> tuple[Array, list[Direction]]:
    """From ``start`` on, the parameters are the location and the scale of each input in turn."""
    means, stds = _moments(distribution).reshape(2, -1)
    directions: list[Direction] = []
    for index, (scale, std) in enumerate(zip(distribution.getSigma(), stds)):
        directions += [{start + 2 * index: 1.0}, {start + 2 * index + 1: scale / std}]
    return np.column_stack([means, stds]).ravel(), directions


def _marginals(distribution: ot.Distribution) -> list[ot.Distribution]:
    """Return the marginals if the distribution's parameters begin with theirs, and otherwise none."""
    if kind_of(distribution) == "JointDistribution":
        joint = distribution.getImplementation()
        return list(joint.getDistributionCollection()) if joint.getCore().isCopula() else []
    return [distribution] if distribution.getDimension() == 1 else []


def _moments(distribution: Any) -> Array:
    """Return the means and then the standard deviations; NaN if the distribution lacks either."""
    try:
        return np.concatenate([distribution.getMean(), distribution.getStandardDeviation()])
    except (RuntimeError, TypeError):
        return np.full(2 * distribution.getDimension(), np.nan)


def _quantiles(unit: float, marginal: ot.Distribution) -> Array:
    return np.ravel(marginal.computeQuantile(_LEVELS.tolist())) / unit


def _directions(marginal: ot.Distribution) -> list[Direction]:
    """Return the directions of a marginal's mean and of its standard deviation.

    The bounds of its support stay where they are, if its other parameters can move both moments.
    """
    count = len(marginal.getParameter())
    if kind_of(marginal) == "Dirac":
        return [{0: 1.0}, {}]
    if not marginal.isContinuous() or count > _MOST_PARAMETERS:
        return [{}, {}]
    std = _moments(marginal)[1]
    if not 0 < std < np.inf:
        return [{}, {}]
    trials = {index: perturb(marginal, index, partial(_quantiles, std)) for index in range(count)}
    movable = {index: trial for index, trial in trials.items() if trial is not None}
    keeping_bounds = {
        index: trial
        for index, trial in movable.items()
        if np.array_equal(support(trial.low), support(trial.high))
    }
    return _solve(marginal, keeping_bounds) or _solve(marginal, movable) or [{}, {}]


def _solve(marginal: ot.Distribution, perturbations: dict[int, Perturbation]) -> list[Direction] | None:
    """Return the two directions that use only these parameters, or None if they cannot move both moments.

    With more than two parameters, the directions are those nearest to a shift and to a stretch.
    """
    if len(perturbations) < 2:
        return None
    quantiles = partial(_quantiles, 1.0)
    of_moments = np.column_stack([one.derivative(_moments) for one in perturbations.values()])
    of_quantiles = np.column_stack([one.derivative(quantiles) for one in perturbations.values()])
    units = np.linalg.norm(of_quantiles, axis=0)  # they make the parameters comparable
    if not (np.isfinite(of_moments).all() and np.isfinite(units).all() and units.all()):
        return None
    of_moments /= units
    of_quantiles /= units
    largest, least = linalg.svdvals(of_moments)
    if least < _LEAST_SINGULAR_VALUE * largest:
        return None
    changes = np.linalg.pinv(of_moments)
    free = linalg.null_space(of_moments)  # changes that move neither moment
    if free.size:
        mean, std = _moments(marginal)
        shift_and_stretch = np.column_stack([np.ones(len(_LEVELS)), (quantiles(marginal) - mean) / std])
        misfit = shift_and_stretch - of_quantiles @ changes
        changes += free @ np.linalg.lstsq(of_quantiles @ free, misfit, rcond=None)[0]
    return [dict(zip(perturbations, column / units)) for column in changes.T]
