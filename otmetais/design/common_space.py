"""One space for the runs of all designs, or values of some parameters, and the way into it from each.

An input that the design does not move keeps its normal score. One that it moves gets a normal or lognormal
law that spans what all designs can reach, so that the kriging sees its value or its logarithm.
"""

import contextlib
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ..inputs.atoms import Atoms
from ..inputs.laws import checked_space
from ..inputs.space import StandardSpace
from ..inputs.transformations import quantile, support
from ..storage.pickling import Callback, Stored
from .box import Box

_SCORES = np.linspace(-7.8, 7.8, 79)  # at which a moved input's law is tabulated
_TAILS = special.ndtr(-np.abs(_SCORES))
_REACH, _HALF_WIDTH = 3.0, 4.0  # the scores that the common space spans for every design, and where that ends
# A run this near in the common space counts as one of a design's own: fewer calls to search for missed
# regions, against trusting what other designs have shown.
_SAME_DESIGN = 0.5
_MOST_CORNERS = 6  # design variables for which every corner of the bounds is looked at

_Box = TypeVar("_Box", bound=Box)


def _table(marginal: ot.Distribution, is_random: bool) -> Array:
    if not is_random:
        return np.full(len(_SCORES), support(marginal)[0][0])
    return quantile(marginal, _TAILS, _SCORES > 0)


def _look_up(scores: Array, tables: Array) -> Array:
    """Each column in its own table. The grid is even, which spares ``np.interp``'s search."""
    places = ((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).clip(0, len(_SCORES) - 1 - 1e-9)
    cells = places.astype(int)
    rows = cells + len(_SCORES) * np.arange(len(tables))
    lows = tables.take(rows)
    return lows + (places - cells) * (tables.take(rows + 1) - lows)


@dataclass(frozen=True)
class View(Stored):
    """Takes the standard points of one design to the common space.

    For independent inputs, ``sources`` has the standard coordinate behind each common one, and ``tables`` the
    common coordinate against it where the design moves the input. Others go through ``own``, their space.
    """

    dimension: int
    common: StandardSpace
    sources: Array
    tables: dict[int, Array]
    own: StandardSpace | None = None

    def snap(self, points: Array) -> Array:
        if self.own is not None:
            return self.common.to_standard(self.own.to_physical(points))
        found = points[:, self.sources]
        if columns := list(self.tables):
            found[:, columns] = _look_up(found[:, columns], np.array(list(self.tables.values())))
        return self.common.snap(found)

    def recover(self, runs: Array) -> Array:
        """The standard points of those runs that this design, or one close to it, could have made."""
        points = np.zeros((len(runs), self.dimension))
        if self.own is not None:
            points = np.nan_to_num(self.own.to_standard(self.common.to_physical(runs)))
        for column, source in enumerate(self.sources):
            if (table := self.tables.get(column)) is None:
                points[:, source] = runs[:, column]
            elif np.ptp(table):
                points[:, source] = np.interp(runs[:, column], table, _SCORES)
        points = points.clip(_SCORES[0], _SCORES[-1])
        return points[np.linalg.norm(self.snap(points) - runs, axis=1) < _SAME_DESIGN]


@dataclass(frozen=True)
class Inputs(Stored, Generic[_Box]):
    """``moved`` has, for each input that the design moves, the centre, unit and kind of its coordinate."""

    designs: _Box
    maker: Callback
    distribution: ot.Distribution
    common: StandardSpace
    moved: dict[int, tuple[float, float, bool]]
    is_random: Array

    @classmethod
    def of(cls, designs: _Box, maker: Callback, names: list[str]) -> "Inputs":
        """Checks the user's function on designs all over the bounds."""
        corners = list(designs.corners) if designs.dimension <= _MOST_CORNERS else []
        places = [*corners, np.zeros(designs.dimension), np.ones(designs.dimension), *designs.spread(16)]
        laws = [_call(maker, designs, place, names) for place in places]
        for law in (laws[0], laws[-1]):
            _require_plain(law, names)
        marginals, moved, is_random = [], {}, []
        for i, name in enumerate(names):
            own = [law.getMarginal(i) for law in laws]
            is_constant = [np.equal(*support(one))[0] for one in own]
            is_random.append(not is_constant[0])
            if any(is_constant) != all(is_constant):
                raise ValueError(f"input {name} must be random all over the bounds, or nowhere")
            tables = np.array([_table(one, is_random[-1]) for one in own])
            if not np.ptp(tables, axis=0).any() and _have_same_atoms(own):
                marginals.append(own[0])
                continue
            if is_random[-1] and not all(one.isContinuous() for one in own):
                raise ValueError(
                    f"the {designs.word} must not change the law of the discrete input {name}: give the "
                    f"model a uniform input and the {designs.word} as an ot.Dirac, and let it derive the "
                    "discrete value"
                )
            is_log, reached = bool(tables.min() > 0), tables[:, np.abs(_SCORES) <= _REACH]
            low, high = (np.log if is_log else np.asarray)([reached.min(), reached.max()])
            moved[i] = (low + high) / 2, (high - low) / (2 * _HALF_WIDTH), is_log
            marginals.append((ot.LogNormal if is_log else ot.Normal)(*moved[i][:2]))
        if not any(is_random):
            raise ValueError("every input is constant: the events have no randomness")
        if not moved and all(law == laws[0] for law in laws):
            raise ValueError(f"distribution({designs.word}) gives the same inputs all over the bounds")
        distribution = ot.JointDistribution(marginals)
        distribution.setDescription(names)
        return cls(
            designs, maker, distribution, StandardSpace(distribution, names), moved, np.array(is_random)
        )

    def law(self, place: Array) -> ot.Distribution:
        return _call(self.maker, self.designs, place, self.common.names)

    def parameter_names(self) -> list[str]:
        """A parameter that is an input's value, mean or deviation is called after it."""
        places, names = self.designs.spread(2), []
        laws = [self.law(place) for place in places]
        known = {}
        for i in reversed(self.moved):
            own, name = [law.getMarginal(i) for law in laws], self.common.names[i]
            with contextlib.suppress(RuntimeError, TypeError):  # it may have no moments
                known[f"mean of {name}" if self.is_random[i] else name] = [one.getMean()[0] for one in own]
                known[f"deviation of {name}"] = [one.getStandardDeviation()[0] for one in own]
        for i, values in enumerate(self.designs.values(places).T):
            alike = [name for name, seen in known.items() if np.allclose(seen, values, rtol=1e-8, atol=0)]
            names.append(alike[-1] if alike else f"parameter {i}")
        return names

    def view(self, place: Array) -> View:
        law, free, dimension = self.law(place), self.common.free, int(self.is_random.sum())
        if not law.hasIndependentCopula():
            return View(dimension, self.common, np.empty(0, int), {}, StandardSpace(law, self.common.names))
        tables = {}
        for i, (centre, unit, is_log) in self.moved.items():
            values = _table(law.getMarginal(i), self.is_random[i])
            values = np.log(np.maximum(values, 1e-300)) if is_log else values
            tables[int(np.searchsorted(free, i))] = (values - centre) / unit
        return View(dimension, self.common, np.maximum(np.cumsum(self.is_random) - 1, 0)[free], tables)


def _have_same_atoms(marginals: list[ot.Distribution]) -> bool:
    """Their quantiles on a grid can be equal where their probabilities are not."""
    if marginals[0].isContinuous():
        return True
    first, *others = map(Atoms, marginals)
    return all(np.array_equal([first.values, first.middles], [one.values, one.middles]) for one in others)


def _require_plain(law: ot.Distribution, names: list[str]) -> None:
    vector = ot.RandomVector(law)
    if (
        any(not np.equal(*support(law.getMarginal(i)))[0] for i in range(len(names)))
        and checked_space(vector, names).is_rebuilt
    ):
        raise ValueError(
            "a family of laws needs usual marginals and a copula, not a posterior, a table of several "
            "columns or random parameters: fit those to a large sample, as ot.KernelSmoothing does"
        )


def _call(maker: Callback, box: Box, place: Array, names: list[str]) -> ot.Distribution:
    design = box.values(place)
    try:
        law = ot.Distribution(maker.function(ot.Point(design.tolist())))
    except Exception as error:
        raise ValueError(
            f"distribution({box.word}) must return a distribution; at {design.tolist()}: {error}"
        ) from error
    if law.getDimension() != len(names):
        raise ValueError(
            f"distribution({box.word}) must have the events' {len(names)} inputs, got {law.getDimension()}"
        )
    return law
