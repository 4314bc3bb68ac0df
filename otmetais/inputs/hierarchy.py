"""A law whose parameters are random (theory/inputs, "Hierarchical laws")."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array, to_sample
from .space import StandardSpace
from .transformations import SMALLEST_TAIL

_FITTED_DRAWS = 1000  # behind the first guess of the parameters that go with given inputs
_DESCENTS, _STEP = 4, 1e-3  # from that guess to the likeliest
# Parameters that their law refuses, such as a negative deviation, are drawn back if they are this far out.
_VALID_REACH, _SHRINK = 5.5, 0.98
_REACH = -special.ndtri(SMALLEST_TAIL)


class HierarchySpace(StandardSpace):
    """The hidden coordinates give the parameters, and the others the inputs under those. Nothing is
    integrated, so the law is exact.

    ``link`` takes the variables of the space ``parameters`` to the parameters of ``conditioned``.
    """

    def __init__(
        self,
        conditioned: ot.Distribution,
        parameters: StandardSpace,
        link: ot.Function | None,
        names: list[str],
    ) -> None:
        self._conditioned, self._parameters, self._link = conditioned, parameters, link
        self._lay_out(names, np.arange(len(names)), np.zeros(len(names)), tuple(parameters.axes))
        far = _VALID_REACH * np.eye(parameters.dimension)
        list(self.laws(np.vstack([far, -far])))  # refused now, rather than after runs have been paid for

    def to_physical(self, points: Array) -> Array:
        own, hidden = self._split(points)
        scores = own.clip(-_REACH, _REACH)
        is_upper = (scores > 0) & ~self.is_discrete[: len(self.names)]  # OpenTURNS' are then off by a value
        tails, uppers = special.ndtr(np.where(is_upper, -scores, scores)).tolist(), is_upper.tolist()
        physical = np.empty(own.shape)
        for row, law in enumerate(self.laws(hidden)):
            if law.hasIndependentCopula():  # ten times faster than a space for each point
                sides = enumerate(zip(tails[row], uppers[row]))
                physical[row] = [law.getMarginal(i).computeQuantile(*side)[0] for i, side in sides]
            else:
                space = StandardSpace(law, self.names)
                physical[row] = space.to_physical(own[row, space.free][None])[0]
        return physical

    def to_standard(self, points: Array) -> Array:
        """Gauss-Newton steps, from a regression, towards the nearest point that has these inputs."""
        sample, slopes = self._cached_regression
        best = self._under(_scores(points, sample) @ slopes, points)
        for _ in range(_DESCENTS):
            hidden = self._split(best)[1]
            shifts = _STEP * np.eye(hidden.shape[1])
            jacobians = np.stack([self._under(hidden + one, points) - best for one in shifts], axis=2) / _STEP
            trial = self._under(hidden - (np.linalg.pinv(jacobians) @ best[:, :, None])[:, :, 0], points)
            is_nearer = np.linalg.norm(trial, axis=1) < np.linalg.norm(best, axis=1) * (1 - 1e-9)
            if not is_nearer.any():
                break
            best[is_nearer] = trial[is_nearer]
        return self.snap(best)

    def snap(self, points: Array) -> Array:
        own, hidden = self._split(points)
        return np.hstack([own, self._parameters.snap(hidden)])

    @property
    def is_discrete(self) -> Array:
        own = [not self._conditioned.getMarginal(i).isContinuous() for i in range(len(self.names))]
        return np.concatenate([own, self._parameters.is_discrete])

    def laws(self, hidden: Array) -> Iterator[ot.Distribution]:
        """The inputs' law at each point of the hidden coordinates: one object, changed in turn."""
        law = ot.Distribution(self._conditioned.getImplementation())
        for point, parameters in zip(hidden, self._parameters_at(hidden)):
            while (refusal := _refusal(law, parameters)) is not None:
                if np.linalg.norm(point) <= _VALID_REACH:
                    raise ValueError(
                        f"the random parameters reach {list(parameters)}, which their law refuses "
                        f"({refusal}): give a deviation or a rate a positive distribution"
                    )
                point = point * _SHRINK
                parameters = self._parameters_at(point[None])[0]
            yield law

    def _parameters_at(self, hidden: Array) -> ot.Sample:
        values = to_sample(self._parameters.to_physical(hidden))
        return values if self._link is None or not len(hidden) else self._link(values)

    def _split(self, points: Array) -> tuple[Array, Array]:
        return points[:, : len(self.names)], points[:, len(self.names) :]

    def _under(self, hidden: Array, points: Array) -> Array:
        """The standard points that have these inputs under these parameters."""
        own, hidden = np.zeros(points.shape), hidden.clip(-_REACH, _REACH)
        for row, law in enumerate(self.laws(hidden)):
            space = StandardSpace(law, self.names)
            own[row, space.free] = space.to_standard(points[row][None])[0]
        return np.hstack([own, hidden])

    @cached_property
    def _cached_regression(self) -> tuple[Array, Array]:
        """Sorted draws of each input, and the slopes of the hidden coordinates on their normal scores."""
        points = np.random.default_rng(0).standard_normal((_FITTED_DRAWS, self.dimension))
        draws = self.to_physical(points)
        sample = np.sort(draws, axis=0)
        return sample, np.linalg.lstsq(_scores(draws, sample), self._split(points)[1], rcond=None)[0]


def _refusal(law: ot.Distribution, parameters: ot.Point) -> Exception | None:
    try:
        law.setParameter(parameters)
    except (TypeError, RuntimeError) as error:
        return error
    return None


def _scores(points: Array, sample: Array) -> Array:
    levels = stats.norm.ppf((np.arange(len(sample)) + 0.5) / len(sample))
    return np.column_stack([np.interp(column, known, levels) for column, known in zip(points.T, sample.T)])
