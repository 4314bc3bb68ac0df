"""Scores of one marginal, and whether the score identity holds for them."""

from collections.abc import Callable

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..inputs.atoms import Atoms, mass_and_density, pure_parts
from ..inputs.spherical import SphericalLaw
from ..inputs.transformations import signed_tail, support
from .parameters import Nudge, nudge

_NODES = 1000


def log_density_at(points: Array) -> Callable[[ot.Distribution], Array]:
    """The log density at fixed points as a function of the distribution; NaN outside its support."""
    sample = to_sample(points)

    def log_density(distribution: ot.Distribution) -> Array:
        logs = np.array(distribution.computeLogPDF(sample))[:, 0]
        return np.where(logs > -1e100, logs, np.nan)

    return log_density


def latent(marginal: ot.Distribution, values: Array, law: SphericalLaw) -> Array:
    """The coordinate of ``law`` that has the same rank as each value."""
    tail, upper = signed_tail(marginal, values)
    return np.where(upper, 1, -1) * law.coordinate(tail)


def _quantiles(marginal: ot.Distribution, levels: Array) -> Array:
    return np.array(marginal.computeQuantile(ot.Point(levels.tolist())))


def nudges(marginal: ot.Distribution) -> list[Nudge | None]:
    """One for each parameter; None where the score function would give a wrong derivative."""
    count = len(marginal.getParameter())
    if not marginal.isContinuous():
        return [_nudge_atoms(marginal, index) for index in range(count)]
    measure = log_density_at(_quantiles(marginal, np.array([0.1, 0.3, 0.55, 0.7, 0.9])))
    found = [nudge(marginal, index, measure) for index in range(count)]
    if kind_of(marginal) == "Normal":
        return found
    scores = np.linspace(-5, 5, 2001)
    masses, grid = np.diff(special.ndtr(scores[::2])), _quantiles(marginal, special.ndtr(scores))
    return [
        None
        if one is None or moves_hard_edge(marginal, one.high, one.low) or _moves_jump(one, grid, masses)
        else one
        for one in found
    ]


def log_mass_at(marginal: ot.Distribution, values: Array) -> Callable[[ot.Distribution], Array]:
    """For a discrete or mixed law: the log probability at its atoms, and the log density elsewhere."""
    is_atom = mass_and_density(marginal, values)[0] > 0

    def log_mass(moved: ot.Distribution) -> Array:
        found = mass_and_density(moved, values)[(~is_atom).astype(int), np.arange(len(values))]
        return np.log(np.where(found > 0, found, np.nan))

    return log_mass


def _nudge_atoms(marginal: ot.Distribution, index: int) -> Nudge | None:
    """None for a parameter that moves an atom or an edge, or that is a whole number."""
    if np.equal(*support(marginal)).all():
        return None
    atoms = Atoms(marginal)
    values = atoms.values[np.abs(atoms.middles) < 4]
    parts = [part for _, part in pure_parts(marginal)]
    values = np.append(values, [part.computeQuantile(0.7)[0] for part in parts if not part.isDiscrete()])
    measure = log_mass_at(marginal, values)
    found = nudge(marginal, index, measure)
    if found is None or not np.isfinite(slopes := found.slope(measure)).all() or not slopes.any():
        return None
    moved = zip(parts, *([part for _, part in pure_parts(side)] for side in (found.high, found.low)))
    is_smooth = np.abs(slopes).mean() * found.span < 0.01 and all(
        np.isin(values, np.ravel(low.getSupport())).sum()
        == np.isin(values, np.ravel(high.getSupport())).sum()
        if part.isDiscrete()
        else not moves_hard_edge(part, high, low)
        for part, high, low in moved
    )
    return found if is_smooth else None


def moves_hard_edge(marginal: ot.Distribution, first: ot.Distribution, second: ot.Distribution) -> bool:
    """Whether a bound moves at which the density falls to zero more slowly than a straight line does.

    The identity then fails, or its estimator has no finite variance.
    """
    for upper, (edge, one, other) in enumerate(zip(*(support(law) for law in (marginal, first, second)))):
        if np.isfinite(edge[0]) and one[0] != other[0]:
            near, far = (
                abs(marginal.computeQuantile(level, bool(upper))[0] - edge[0]) for level in (1e-7, 1e-5)
            )
            if far >= near * 100 ** (1 / 1.9):
                return True
    return False


def _moves_jump(change: Nudge, grid: Array, masses: Array) -> bool:
    """Whether the score fails to integrate to the derivative of the CDF, as when a step moves."""
    ends = to_sample(grid[2::2])
    expected = change.slope(lambda marginal: np.array(marginal.computeCDF(ends))[:, 0])
    integral = np.cumsum(masses * np.nan_to_num(change.slope(log_density_at(grid[1::2]))))
    return bool(np.abs(integral - expected).max() > 0.05 * np.abs(expected).max() + 1e-9 / change.span)


class Interpolator:
    """Evaluates a function of one input on a few thousand nodes only, however many points there are."""

    def __init__(self, values: Array, is_exact: bool = False) -> None:
        ordered = np.sort(values)
        if len(values) > 3 * _NODES and not is_exact:
            even = np.linspace(ordered[0], ordered[-1], _NODES)
            ordered = np.concatenate([ordered[:200], ordered[:: len(values) // _NODES], even, ordered[-200:]])
        self.nodes = np.unique(ordered)
        self._right = np.searchsorted(self.nodes, values)
        self._left = np.maximum(self._right - 1, 0)
        gaps = self.nodes[self._right] - self.nodes[self._left]
        self._back = (self.nodes[self._right] - values) / np.where(gaps > 0, gaps, 1)

    def __call__(self, at_nodes: Array) -> Array:
        at_nodes = np.nan_to_num(at_nodes, posinf=0, neginf=0)
        return at_nodes[self._right] + self._back * (at_nodes[self._left] - at_nodes[self._right])
