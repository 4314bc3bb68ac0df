"""A reduced model of the buckling of a cylindrical roof under snow, and its probability of failure.

This is an analogue of section 6.2 of Dubourg, Sudret and Deheeger (2013), and not their finite-element model.
The 93 random inputs follow the paper: the amplitudes of three shapes of imperfection, then 30 Karhunen-Loeve
terms for each of the thickness, Young's modulus and the yield stress. The dimensions have the proportions of
the Scordelis-Lo roof. The mechanics are ours:

- Each quarter of the roof can buckle along its free edge, in one assumed shape. That gives four symmetric
  modes of failure, as many as the paper finds.
- A quarter has the thickness and the material of the fields, averaged with the square of that shape.
- It is compressed in proportion to the snow. It is bent by the sag of the edge plus the imperfection, which
  the compression amplifies. It collapses when it first yields, as in the formula of Perry and Robertson.

``PERFECT_LOAD`` is set so that the probability is near the paper's. Lengths are in mm, and stresses in MPa.
The module uses nothing of the package.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[np.float64]

LENGTH = 15_200.0
WIDTH = 7600.0 * np.radians(80.0)  # along the arc
CORRELATION_LENGTH = 3500.0
TERMS = 30
SHAPES = ((1, 1), (2, 1), (2, 2))  # half-waves along the roof, and the power of the distance from the crown
DIMENSION = len(SHAPES) + 3 * TERMS

THICKNESS = 76.0
VARIATIONS = (0.05, 0.03, 0.07)  # of the thickness, Young's modulus and the yield stress
IMPERFECTION = 9.5  # the standard deviation of each shape's amplitude
SAG = THICKNESS  # of the free edge of a perfect roof
SERVICE_LOAD = 0.18
PERFECT_LOAD = 0.366  # the critical load with no imperfection, and with each field at its mean

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_ALONG = np.repeat(_NODES, len(_NODES))  # from -1 at one end to 1 at the other
_ACROSS = np.tile(_NODES, len(_NODES))  # from -1 at one free edge to 1 at the other
_AREAS = np.outer(_WEIGHTS, _WEIGHTS).ravel() / 4  # each point's share of the roof
_BLOCK = 5000


def _line_terms(length: float) -> Array:
    """Return the (nodes, terms) Karhunen-Loeve terms of a unit field on a line, by Nystrom's method."""
    positions = _NODES * length / 2
    correlations = np.exp(-(((positions[:, None] - positions) / CORRELATION_LENGTH) ** 2))
    roots = np.sqrt(_WEIGHTS / 2)[:, None]
    variances, vectors = np.linalg.eigh(roots * correlations * roots.T)
    signs = np.copysign(1.0, vectors[0])  # so that the terms do not depend on the linear algebra library
    return signs * vectors / roots * np.sqrt(np.maximum(variances, 0.0))


@cache
def field_terms() -> Array:
    """Return the (points, terms) largest Karhunen-Loeve terms of a unit Gaussian field on the roof.

    The squared exponential correlation is a product over the two directions, so each term is one too.
    """
    terms = np.kron(_line_terms(LENGTH), _line_terms(WIDTH))
    variances = _AREAS @ terms**2
    return terms[:, np.argsort(-variances)[:TERMS]]


def lost_variance() -> float:
    """Return the share of a field's variance that the expansion leaves out."""
    return float(1 - np.sum(_AREAS @ field_terms() ** 2))


def _shape(half_waves: int, power: int) -> Array:
    """Return a deflection of unit amplitude, which is 0 at the supported ends and largest at the edges."""
    return np.sin(half_waves * np.pi * (_ALONG + 1) / 2) * _ACROSS**power


@cache
def _quarters() -> tuple[Array, Array]:
    """Return each quarter's (points, 4) averaging weights, and its (shapes, 4) part of each imperfection."""
    masks = [(end * _ALONG > 0) & (edge * _ACROSS > 0) for end in (-1, 1) for edge in (-1, 1)]
    buckles = np.abs(_shape(2, 2))[:, None] * np.column_stack(masks)
    norms = _AREAS @ buckles**2
    weights = _AREAS[:, None] * buckles**2 / norms
    shapes = np.array([_shape(*numbers) for numbers in SHAPES])
    projections = (shapes * _AREAS) @ buckles / norms
    return weights, projections


def _averaged_field(coefficients: Array, variation: float) -> Array:
    """Return the (n, 4) averages over the quarters of a lognormal field, as ratios to its mean."""
    weights, _ = _quarters()
    log_variance = np.log1p(variation**2)
    gaussian = coefficients @ field_terms().T
    return np.exp(np.sqrt(log_variance) * gaussian - log_variance / 2) @ weights


def collapse_force(thickness: Any, modulus: Any, strength: Any, deflection: Any) -> Any:
    """Return the compression at which a bent strip first yields, over the mean strip's squash force.

    ``deflection`` is in mm, and the other arguments are ratios to their means. The mean strip's elastic
    buckling force is taken equal to its squash force, where buckling and yielding interact the most.
    """
    squash = strength * thickness
    elastic = modulus * thickness**3
    eccentricity = 6 * np.abs(deflection) / (THICKNESS * thickness)
    half_sum = (squash + (1 + eccentricity) * elastic) / 2
    return half_sum - np.sqrt(half_sum**2 - squash * elastic)


def critical_loads(sample: Any) -> Array:
    """Return the (n, 4) snow loads at which the quarters collapse, for (n, 93) standard normal inputs."""
    inputs = np.asarray(sample)
    _, projections = _quarters()
    deflections = SAG + IMPERFECTION * inputs[:, : len(SHAPES)] @ projections
    coefficients = np.split(inputs[:, len(SHAPES) :], 3, axis=1)
    thickness, modulus, strength = map(_averaged_field, coefficients, VARIATIONS)
    forces = collapse_force(thickness, modulus, strength, deflections)
    return PERFECT_LOAD * forces / collapse_force(1.0, 1.0, 1.0, SAG)


def design_point(quarter: int, load: float = SERVICE_LOAD) -> Array:
    """Return the most likely inputs at which a quarter collapses, by the iteration of Hasofer and Lind."""
    point = np.zeros(DIMENSION)
    step = 1e-6
    offsets = np.vstack([np.zeros(DIMENSION), step * np.eye(DIMENSION)])
    for _ in range(30):
        margins = np.log(critical_loads(point + offsets)[:, quarter] / load)
        gradient = (margins[1:] - margins[0]) / step
        point = gradient * (gradient @ point - margins[0]) / (gradient @ gradient)
    return point


def reference_probability(size: int, seed: int = 0, load: float = SERVICE_LOAD) -> tuple[float, float]:
    """Return the probability that any quarter collapses under ``load``, and its coefficient of variation.

    It is estimated by importance sampling, from ``size`` points of an equal mixture of unit normal
    distributions at the four design points.
    """
    rng = np.random.default_rng(seed)
    centres = np.array([design_point(quarter, load) for quarter in range(4)])
    blocks = []
    for start in range(0, size, _BLOCK):
        count = min(_BLOCK, size - start)
        points = centres[rng.integers(4, size=count)] + rng.standard_normal((count, DIMENSION))
        log_ratios = points @ centres.T - np.sum(centres**2, axis=1) / 2
        weights = 4 * np.exp(-special.logsumexp(log_ratios, axis=1))
        has_failed = critical_loads(points).min(axis=1) <= load
        blocks.append(weights * has_failed)
    terms = np.concatenate(blocks)
    probability = float(terms.mean())
    return probability, float(terms.std() / np.sqrt(size) / probability)
