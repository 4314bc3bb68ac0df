"""The standard space of a hierarchical distribution: one whose parameters are random.

See theory/inputs, "Hierarchical distributions".
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array, to_sample
from .space import StandardSpace
from .transformations import SMALLEST_TAIL

# ``to_standard`` guesses the parameters that go with given inputs, and then moves to the most likely ones.
_REGRESSION_DRAWS = 1000  # the sample behind the first guess
_GAUSS_NEWTON_STEPS = 4
_DIFFERENCE_STEP = 1e-3  # of the finite differences in those steps
# A distribution may refuse some parameters, such as a negative standard deviation. Within this distance of
# the origin of standard space, that is an error. Further out, the point is moved towards the origin.
_VALID_RADIUS = 5.5
_SHRINK_FACTOR = 0.98  # of each such move
_LARGEST_SCORE = -special.ndtri(SMALLEST_TAIL)


class HierarchySpace(StandardSpace):
    """A standard space with extra, hidden coordinates for the random parameters.

    The hidden coordinates give the parameters. The other coordinates give the inputs, conditionally on those
    parameters. Nothing is integrated, so the distribution is exact.

    ``parameters`` is the standard space of the random parameters. ``link`` maps its physical variables to
    the parameters of the distribution ``conditioned``; None stands for the identity.
    """

    def __init__(
        self,
        conditioned: ot.Distribution,
        parameters: StandardSpace,
        link: ot.Function | None,
        names: list[str],
    ) -> None:
        self._conditioned = conditioned
        self._parameters = parameters
        self._link = link
        self._set_coordinates(names, np.arange(len(names)), np.zeros(len(names)), tuple(parameters.axes))
        # Raise for invalid parameters now, rather than after runs of the model have been paid for.
        far_points = _VALID_RADIUS * np.eye(parameters.dimension)
        list(self.conditional_distributions(np.vstack([far_points, -far_points])))

    def to_physical(self, points: Array) -> Array:
        visible, hidden = self._split(points)
        scores = visible.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        # OpenTURNS' upper-tail quantile of a discrete input is off by one value, so it is not used.
        is_upper = (scores > 0) & ~self.is_discrete[: len(self.names)]
        tails = special.ndtr(np.where(is_upper, -scores, scores))
        physical = np.empty(visible.shape)
        for row, distribution in enumerate(self.conditional_distributions(hidden)):
            if distribution.hasIndependentCopula():  # ten times faster than a space for each point
                for i, (tail, upper) in enumerate(zip(tails[row].tolist(), is_upper[row].tolist())):
                    physical[row, i] = distribution.getMarginal(i).computeQuantile(tail, upper)[0]
            else:
                space = StandardSpace(distribution, self.names)
                physical[row] = space.to_physical(visible[row, space.free][None])[0]
        return physical

    def to_standard(self, points: Array) -> Array:
        """Return, for each physical point, the standard point nearest to the origin that leads to it.

        A regression gives a first guess of the hidden coordinates, and Gauss-Newton steps improve it.
        """
        sorted_draws, slopes = self._cached_regression
        best = self._standard_points(_empirical_scores(points, sorted_draws) @ slopes, points)
        for _ in range(_GAUSS_NEWTON_STEPS):
            trial = self._gauss_newton_step(best, points)
            is_nearer = np.linalg.norm(trial, axis=1) < np.linalg.norm(best, axis=1) * (1 - 1e-9)
            if not is_nearer.any():
                break
            best[is_nearer] = trial[is_nearer]
        return self.snap(best)

    def snap(self, points: Array) -> Array:
        visible, hidden = self._split(points)
        return np.hstack([visible, self._parameters.snap(hidden)])

    @property
    def is_discrete(self) -> Array:
        visible = [not self._conditioned.getMarginal(i).isContinuous() for i in range(len(self.names))]
        return np.concatenate([visible, self._parameters.is_discrete])

    def conditional_distributions(self, hidden: Array) -> Iterator[ot.Distribution]:
        """Yield the distribution of the inputs for each row of hidden coordinates.

        The same object is yielded each time, with new parameters. Use it before taking the next.
        """
        distribution = ot.Distribution(self._conditioned.getImplementation())
        for point, parameters in zip(hidden, self._parameters_at(hidden)):
            while (error := _try_set_parameters(distribution, parameters)) is not None:
                if np.linalg.norm(point) <= _VALID_RADIUS:
                    raise ValueError(
                        f"the random parameters reach {list(parameters)}, which their distribution refuses "
                        f"({error}): give a standard deviation or a rate a positive distribution"
                    )
                point = point * _SHRINK_FACTOR
                parameters = self._parameters_at(point[None])[0]
            yield distribution

    def _parameters_at(self, hidden: Array) -> ot.Sample:
        """Return the parameters of the conditioned distribution for each row of hidden coordinates."""
        values = to_sample(self._parameters.to_physical(hidden))
        if self._link is None or not len(hidden):
            return values
        return self._link(values)

    def _split(self, points: Array) -> tuple[Array, Array]:
        """Return the coordinates of the inputs, and the hidden coordinates, of some standard points."""
        return points[:, : len(self.names)], points[:, len(self.names) :]

    def _standard_points(self, hidden: Array, physical: Array) -> Array:
        """Return the standard points that have these hidden coordinates and lead to these inputs."""
        visible = np.zeros(physical.shape)
        hidden = hidden.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        for row, distribution in enumerate(self.conditional_distributions(hidden)):
            space = StandardSpace(distribution, self.names)
            visible[row, space.free] = space.to_standard(physical[row][None])[0]
        return np.hstack([visible, hidden])

    def _gauss_newton_step(self, standard: Array, physical: Array) -> Array:
        """Return the standard points after one step that reduces their norm and keeps their inputs."""
        _, hidden = self._split(standard)
        shifts = _DIFFERENCE_STEP * np.eye(hidden.shape[1])
        changes = [self._standard_points(hidden + shift, physical) - standard for shift in shifts]
        jacobians = np.stack(changes, axis=2) / _DIFFERENCE_STEP
        steps = (np.linalg.pinv(jacobians) @ standard[:, :, None])[:, :, 0]
        return self._standard_points(hidden - steps, physical)

    @cached_property
    def _cached_regression(self) -> tuple[Array, Array]:
        """Sorted draws of each input, and the slopes of the hidden coordinates on their normal scores."""
        points = np.random.default_rng(0).standard_normal((_REGRESSION_DRAWS, self.dimension))
        _, hidden = self._split(points)
        draws = self.to_physical(points)
        sorted_draws = np.sort(draws, axis=0)
        slopes = np.linalg.lstsq(_empirical_scores(draws, sorted_draws), hidden, rcond=None)[0]
        return sorted_draws, slopes


def _try_set_parameters(distribution: ot.Distribution, parameters: ot.Point) -> Exception | None:
    """Set the parameters. Return OpenTURNS' error if it refuses them, and None if not."""
    try:
        distribution.setParameter(parameters)
    except (TypeError, RuntimeError) as error:
        return error
    return None


def _empirical_scores(points: Array, sorted_draws: Array) -> Array:
    """Return the normal score of each coordinate of ``points``, from its rank among the draws."""
    levels = stats.norm.ppf((np.arange(len(sorted_draws)) + 0.5) / len(sorted_draws))
    columns = [np.interp(column, draws, levels) for column, draws in zip(points.T, sorted_draws.T)]
    return np.column_stack(columns)
