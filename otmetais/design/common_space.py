"""The common space in which one kriging serves all the designs, or all the values of some parameters.

Each design has its own input distribution, and so its own standard space. In the common space, an input that
the design does not change keeps its normal score. An input that it changes (a *moved* input) gets a normal or
lognormal distribution that spans what all designs can reach. The kriging then sees its value or logarithm.
"""

import contextlib
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ..inputs.atoms import Atoms
from ..inputs.space import StandardSpace
from ..inputs.space_selection import checked_space
from ..inputs.transformations import quantile, support
from ..storage.pickling import Callback, Stored
from .box import Box

_SCORES = np.linspace(-7.8, 7.8, 79)  # the normal scores at which a moved input's quantiles are tabulated
_TAILS = special.ndtr(-np.abs(_SCORES))  # the smaller tail probability at each of those scores
_COVERED_SCORE = 3.0  # the common space covers each design's inputs up to this normal score
_COMMON_HALF_WIDTH = 4.0  # the values so covered lie within this distance of its origin
# A run counts as one of a design's own if the design can come this near to it in the common space. A larger
# distance saves calls in the search for missed regions, but relies more on what other designs have shown.
_SAME_DESIGN_DISTANCE = 0.5
_MOST_VARIABLES_FOR_CORNERS = 6  # with more design variables, the corners are too many to check them all

_Box = TypeVar("_Box", bound=Box)


def _quantile_table(marginal: ot.Distribution, is_random: bool) -> Array:
    """Return the values of an input at the normal scores ``_SCORES``."""
    if not is_random:
        return np.full(len(_SCORES), support(marginal)[0][0])
    return quantile(marginal, _TAILS, _SCORES > 0)


def _interpolate(scores: Array, tables: Array) -> Array:
    """Interpolate each column of ``scores`` (n, k) linearly in its own row of ``tables`` (k, scores).

    The grid is even, so this is faster than ``np.interp``, which searches for each cell.
    """
    positions = ((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).clip(0, len(_SCORES) - 1 - 1e-9)
    cells = positions.astype(int)
    flat_indices = cells + len(_SCORES) * np.arange(len(tables))
    left = tables.take(flat_indices)
    right = tables.take(flat_indices + 1)
    return left + (positions - cells) * (right - left)


@dataclass(frozen=True)
class CommonSpaceMap(Stored):
    """The map from one design's standard space, of this ``dimension``, to the ``common`` space.

    For independent inputs, ``sources`` has the index of the standard coordinate behind each common one. For
    each common coordinate of a moved input, ``tables`` has its values at the standard scores ``_SCORES``.
    Dependent inputs are mapped through physical space instead, and ``own`` is then their standard space.
    """

    dimension: int
    common: StandardSpace
    sources: Array
    tables: dict[int, Array]
    own: StandardSpace | None = None

    def snap(self, points: Array) -> Array:
        """Return the points of the common space for this design's standard ``points``."""
        if self.own is not None:
            return self.common.to_standard(self.own.to_physical(points))
        mapped = points[:, self.sources]
        if self.tables:
            columns = list(self.tables)
            mapped[:, columns] = _interpolate(mapped[:, columns], np.array(list(self.tables.values())))
        return self.common.snap(mapped)

    def recover(self, runs: Array) -> Array:
        """Invert ``snap`` on ``runs``. Leave out those that no design close to this one could have made."""
        points = np.zeros((len(runs), self.dimension))
        if self.own is not None:
            points = np.nan_to_num(self.own.to_standard(self.common.to_physical(runs)))
        for column, source in enumerate(self.sources):
            table = self.tables.get(column)
            if table is None:
                points[:, source] = runs[:, column]
            elif np.ptp(table):  # a constant input has no standard coordinate
                points[:, source] = np.interp(runs[:, column], table, _SCORES)
        points = points.clip(_SCORES[0], _SCORES[-1])
        distances = np.linalg.norm(self.snap(points) - runs, axis=1)
        return points[distances < _SAME_DESIGN_DISTANCE]


@dataclass(frozen=True)
class InputFamily(Stored, Generic[_Box]):
    """The family of input distributions over a box of ``designs``, and their common space.

    ``distribution_function`` is the user's function from a design to its distribution. ``common`` is the
    standard space of the spanning ``distribution``. For the index of each moved input, ``moved`` has (centre,
    unit, is_log): its common coordinate is (x - centre) / unit, where x is its logarithm if is_log, and
    otherwise its value. ``is_random`` is False for an input that is a constant at each design.
    """

    designs: _Box
    distribution_function: Callback
    distribution: ot.Distribution
    common: StandardSpace
    moved: dict[int, tuple[float, float, bool]]
    is_random: Array

    @classmethod
    def of(cls, designs: _Box, distribution_function: Callback, names: list[str]) -> "InputFamily":
        """Build the common space, by calling and checking the user's function all over the bounds."""
        members = [
            _make_distribution(distribution_function, designs, place, names)
            for place in _test_places(designs)
        ]
        _require_marginals_and_copula(members[0], names)
        _require_marginals_and_copula(members[-1], names)
        common_marginals = []
        moved = {}
        is_random = []
        for i, name in enumerate(names):
            marginals = [member.getMarginal(i) for member in members]
            are_constant = [_is_constant(marginal) for marginal in marginals]
            if any(are_constant) != all(are_constant):
                raise ValueError(f"input {name} must be random all over the bounds, or nowhere")
            is_random.append(not are_constant[0])
            tables = np.array([_quantile_table(marginal, is_random[i]) for marginal in marginals])
            if not np.ptp(tables, axis=0).any() and _have_same_atoms(marginals):
                common_marginals.append(marginals[0])
                continue
            if is_random[i] and not all(marginal.isContinuous() for marginal in marginals):
                raise ValueError(
                    f"the {designs.word} must not change the distribution of the discrete input {name}: give "
                    f"the model a uniform input and the {designs.word} as an ot.Dirac, and let it derive the "
                    "discrete value"
                )
            moved[i] = _common_coordinate(tables)
            centre, unit, is_log = moved[i]
            common_marginals.append(ot.LogNormal(centre, unit) if is_log else ot.Normal(centre, unit))
        if not any(is_random):
            raise ValueError("every input is constant: the events have no randomness")
        if not moved and all(member == members[0] for member in members):
            raise ValueError(f"distribution({designs.word}) gives the same inputs all over the bounds")
        spanning = ot.JointDistribution(common_marginals)
        spanning.setDescription(names)
        return cls(
            designs,
            distribution_function,
            spanning,
            StandardSpace(spanning, names),
            moved,
            np.array(is_random),
        )

    def distribution_at(self, place: Array) -> ot.Distribution:
        """Return the distribution of the inputs for the design at ``place``."""
        return _make_distribution(self.distribution_function, self.designs, place, self.common.names)

    def parameter_names(self) -> list[str]:
        """Return a name for each parameter of the box.

        A parameter that equals an input's value, mean or standard deviation at two places is named after it.
        """
        places = self.designs.spread(2)
        members = [self.distribution_at(place) for place in places]
        candidates = {}  # for each possible name, the values at the two places
        for i in reversed(self.moved):
            marginals = [member.getMarginal(i) for member in members]
            name = self.common.names[i]
            mean_name = f"mean of {name}" if self.is_random[i] else name
            with contextlib.suppress(RuntimeError, TypeError):  # the marginal may have no moments
                candidates[mean_name] = [marginal.getMean()[0] for marginal in marginals]
                stds = [marginal.getStandardDeviation()[0] for marginal in marginals]
                candidates[f"deviation of {name}"] = stds
        names = []
        for i, values in enumerate(self.designs.values(places).T):
            matches = [
                name for name, seen in candidates.items() if np.allclose(seen, values, rtol=1e-8, atol=0)
            ]
            names.append(matches[-1] if matches else f"parameter {i}")
        return names

    def view(self, place: Array) -> CommonSpaceMap:
        """Return the map from the standard space of the design at ``place`` to the common space."""
        member = self.distribution_at(place)
        dimension = int(self.is_random.sum())
        if not member.hasIndependentCopula():
            own_space = StandardSpace(member, self.common.names)
            return CommonSpaceMap(dimension, self.common, np.empty(0, int), {}, own_space)
        tables = {}
        for i, (centre, unit, is_log) in self.moved.items():
            values = _quantile_table(member.getMarginal(i), self.is_random[i])
            if is_log:
                values = np.log(np.maximum(values, 1e-300))
            column = int(np.searchsorted(self.common.free, i))
            tables[column] = (values - centre) / unit
        # A constant input takes a neighbour's coordinate, which does no harm since its table is constant.
        standard_columns = np.maximum(np.cumsum(self.is_random) - 1, 0)
        return CommonSpaceMap(dimension, self.common, standard_columns[self.common.free], tables)


def _test_places(box: Box) -> list[Array]:
    """Return the places at which the user's function is examined."""
    corners = list(box.corners) if box.dimension <= _MOST_VARIABLES_FOR_CORNERS else []
    return [*corners, np.zeros(box.dimension), np.ones(box.dimension), *box.spread(16)]


def _common_coordinate(tables: Array) -> tuple[float, float, bool]:
    """Return (centre, unit, is_log) for a moved input, from its (designs, scores) quantile ``tables``."""
    is_log = bool(tables.min() > 0)
    covered = tables[:, np.abs(_SCORES) <= _COVERED_SCORE]
    ends = np.array([covered.min(), covered.max()])
    if is_log:
        ends = np.log(ends)
    low, high = ends
    return (low + high) / 2, (high - low) / (2 * _COMMON_HALF_WIDTH), is_log


def _is_constant(marginal: ot.Distribution) -> bool:
    low, high = support(marginal)
    return bool(low[0] == high[0])


def _have_same_atoms(marginals: list[ot.Distribution]) -> bool:
    """Return whether the marginals have the same atoms, with the same probabilities.

    Their quantile tables do not settle this: those can be equal where the probabilities differ a little.
    """
    if marginals[0].isContinuous():
        return True
    first, *others = map(Atoms, marginals)
    return all(
        np.array_equal([first.values, first.middles], [other.values, other.middles]) for other in others
    )


def _require_marginals_and_copula(distribution: ot.Distribution, names: list[str]) -> None:
    """Raise if the distribution's standard space has to be rebuilt, as from a sample or a density alone."""
    if all(_is_constant(distribution.getMarginal(i)) for i in range(len(names))):
        return
    if checked_space(ot.RandomVector(distribution), names).is_rebuilt:
        raise ValueError(
            "a family of distributions needs usual marginals and a copula, not a posterior, a table of "
            "several columns or random parameters: fit those to a large sample, as ot.KernelSmoothing does"
        )


def _make_distribution(
    distribution_function: Callback, box: Box, place: Array, names: list[str]
) -> ot.Distribution:
    """Call the user's function for the design at ``place``, and check what it returns."""
    design = box.values(place)
    try:
        distribution = ot.Distribution(distribution_function.function(ot.Point(design.tolist())))
    except Exception as error:
        raise ValueError(
            f"distribution({box.word}) must return a distribution; at {design.tolist()}: {error}"
        ) from error
    if distribution.getDimension() != len(names):
        raise ValueError(
            f"distribution({box.word}) must have the events' {len(names)} inputs, got "
            f"{distribution.getDimension()}"
        )
    return distribution
