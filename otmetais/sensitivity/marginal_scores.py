"""The scores of one marginal, and the tests of whether the score-function identity holds for them.

A *score* is the derivative of the log density with respect to a parameter. The identity says that the
derivative of the failure probability is the mean of the score times the failure indicator.
"""

from collections.abc import Callable

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..inputs.atoms import Atoms, mass_and_density, pure_parts
from ..inputs.spherical import SphericalDistribution
from ..inputs.transformations import signed_tail, support
from .parameters import Perturbation, perturb

_NODES = 1000  # interpolation nodes of each of two kinds: evenly spaced in rank, and in value
_TAIL_NODES = 200  # the smallest values, and as many of the largest, are all nodes too


def log_density_at(points: Array) -> Callable[[ot.Distribution], Array]:
    """Return a function from a distribution to its log density at ``points``, NaN outside its support."""
    sample = to_sample(points)

    def log_density(distribution: ot.Distribution) -> Array:
        logs = np.array(distribution.computeLogPDF(sample))[:, 0]
        return np.where(logs > -1e100, logs, np.nan)

    return log_density


def log_mass_at(marginal: ot.Distribution, values: Array) -> Callable[[ot.Distribution], Array]:
    """Return the counterpart of ``log_density_at`` for a discrete or mixed marginal.

    The function gives the log probability at the values that are atoms of ``marginal``, and the log density
    at the others.
    """
    is_atom = mass_and_density(marginal, values)[0] > 0

    def log_mass(perturbed: ot.Distribution) -> Array:
        masses, densities = mass_and_density(perturbed, values)
        likelihoods = np.where(is_atom, masses, densities)
        return np.log(np.where(likelihoods > 0, likelihoods, np.nan))

    return log_mass


def latent_coordinates(marginal: ot.Distribution, values: Array, spherical: SphericalDistribution) -> Array:
    """Return the standard normal or Student coordinate that has the same CDF as each of the ``values``."""
    tail, is_upper = signed_tail(marginal, values)
    return np.where(is_upper, 1, -1) * spherical.coordinate(tail)


def _quantiles(marginal: ot.Distribution, levels: Array) -> Array:
    return np.array(marginal.computeQuantile(ot.Point(levels.tolist())))


def marginal_perturbations(marginal: ot.Distribution) -> list[Perturbation | None]:
    """Return a perturbation of each parameter; None where the score would give a wrong derivative."""
    indices = range(len(marginal.getParameter()))
    if not marginal.isContinuous():
        return [_perturb_with_atoms(marginal, index) for index in indices]
    log_density = log_density_at(_quantiles(marginal, np.array([0.1, 0.3, 0.55, 0.7, 0.9])))
    perturbations = [perturb(marginal, index, log_density) for index in indices]
    if kind_of(marginal) == "Normal":
        return perturbations
    normal_grid = np.linspace(-5, 5, 2001)
    grid = _quantiles(marginal, special.ndtr(normal_grid))
    cell_masses = np.diff(special.ndtr(normal_grid[::2]))
    for index, perturbation in enumerate(perturbations):
        if perturbation is None:
            continue
        is_edge_moved = moves_hard_edge(marginal, perturbation.high, perturbation.low)
        if is_edge_moved or _moves_jump(perturbation, grid, cell_masses):
            perturbations[index] = None
    return perturbations


def _perturb_with_atoms(marginal: ot.Distribution, index: int) -> Perturbation | None:
    """Return a perturbation of one parameter of a discrete or mixed marginal.

    Return None for a parameter that moves an atom or a hard edge, or that is an integer.
    """
    if np.equal(*support(marginal)).all():  # a constant
        return None
    # The test values are the likely atoms, and one value of each continuous part.
    atoms = Atoms(marginal)
    likely_atoms = atoms.values[np.abs(atoms.middles) < 4]
    parts = _parts(marginal)
    continuous_values = [part.computeQuantile(0.7)[0] for part in parts if not part.isDiscrete()]
    values = np.append(likely_atoms, continuous_values)
    log_mass = log_mass_at(marginal, values)
    perturbation = perturb(marginal, index, log_mass)
    if perturbation is None:
        return None
    scores = perturbation.derivative(log_mass)
    if not np.isfinite(scores).all() or not scores.any():
        return None
    is_small_change = np.abs(scores).mean() * perturbation.span < 0.01
    if not is_small_change:  # an integer parameter has jumped to its next value
        return None
    for part, high, low in zip(parts, _parts(perturbation.high), _parts(perturbation.low)):
        if part.isDiscrete():
            if _count_atoms(low, values) != _count_atoms(high, values):
                return None
        elif moves_hard_edge(part, high, low):
            return None
    return perturbation


def _parts(marginal: ot.Distribution) -> list[ot.Distribution]:
    """Return the purely discrete and purely continuous parts of a marginal, without their weights."""
    return [part for _, part in pure_parts(marginal)]


def _count_atoms(discrete: ot.Distribution, values: Array) -> int:
    """Return how many of the ``values`` are atoms of a discrete distribution."""
    return int(np.isin(values, np.ravel(discrete.getSupport())).sum())


def moves_hard_edge(marginal: ot.Distribution, first: ot.Distribution, second: ot.Distribution) -> bool:
    """Return whether two perturbed copies of ``marginal`` differ in a hard edge.

    A *hard edge* is a bound of the support at which the density falls to zero more slowly than linearly, or
    not at all. If a parameter moves one, the identity fails, or its estimator has no finite variance.
    """
    bounds = zip((False, True), support(marginal), support(first), support(second))
    for is_upper, bound, first_bound, second_bound in bounds:
        if np.isfinite(bound[0]) and first_bound[0] != second_bound[0]:
            near = abs(marginal.computeQuantile(1e-7, is_upper)[0] - bound[0])
            far = abs(marginal.computeQuantile(1e-5, is_upper)[0] - bound[0])
            # The tail probability grows as a power of the distance. A linear density gives the power 2.
            if far >= near * 100 ** (1 / 1.9):
                return True
    return False


def _moves_jump(perturbation: Perturbation, grid: Array, cell_masses: Array) -> bool:
    """Return whether the parameter moves a jump of the density.

    The score then fails to integrate to the derivative of the CDF. The even entries of ``grid`` are the ends
    of cells, the odd ones their middles, and ``cell_masses`` are the cells' probabilities.
    """
    cell_ends = to_sample(grid[2::2])
    expected = perturbation.derivative(lambda marginal: np.array(marginal.computeCDF(cell_ends))[:, 0])
    scores = np.nan_to_num(perturbation.derivative(log_density_at(grid[1::2])))
    integral = np.cumsum(cell_masses * scores)
    tolerance = 0.05 * np.abs(expected).max() + 1e-9 / perturbation.span
    return bool(np.abs(integral - expected).max() > tolerance)


class Interpolator:
    """Interpolates a function of one input linearly, from a few thousand ``nodes`` to all the ``values``.

    The function then need not be evaluated at every value. With ``is_exact``, or with few values, every
    distinct value is a node.
    """

    def __init__(self, values: Array, is_exact: bool = False) -> None:
        nodes = np.sort(values)
        if len(values) > 3 * _NODES and not is_exact:
            even_in_rank = nodes[:: len(values) // _NODES]
            even_in_value = np.linspace(nodes[0], nodes[-1], _NODES)
            nodes = np.concatenate([nodes[:_TAIL_NODES], even_in_rank, even_in_value, nodes[-_TAIL_NODES:]])
        self.nodes = np.unique(nodes)
        self._right = np.searchsorted(self.nodes, values)
        self._left = np.maximum(self._right - 1, 0)
        gaps = self.nodes[self._right] - self.nodes[self._left]
        self._left_weights = (self.nodes[self._right] - values) / np.where(gaps > 0, gaps, 1)

    def __call__(self, at_nodes: Array) -> Array:
        """Return the function at the values, given it at the nodes. What is not finite counts as 0."""
        at_nodes = np.nan_to_num(at_nodes, posinf=0, neginf=0)
        return at_nodes[self._right] + self._left_weights * (at_nodes[self._left] - at_nodes[self._right])
