"""The scores of a distribution: the derivatives of its log density with respect to its parameters.

OpenTURNS' ``computeLogPDFGradient`` is not used, for two reasons. It takes half a millisecond a point with
dependent inputs. And it returns a number for a bound of the support, where the score-function identity fails.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy import linalg, special

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..inputs.spherical import SphericalDistribution
from ..inputs.transformations import correlation_factor, degrees_of_freedom, support
from .marginal_scores import (
    Interpolator,
    latent_coordinates,
    log_density_at,
    log_mass_at,
    marginal_perturbations,
    moves_hard_edge,
)
from .parameters import Perturbation, perturb


def scores(distribution: ot.Distribution, points: Array) -> Iterator[Array]:
    """Return the scores at physical ``points`` (n, d), in blocks (n, k) of k parameters each.

    The columns are in the order of ``getParameter()``. That of an unavailable parameter is NaN.
    """
    kind = kind_of(distribution)
    if distribution.getDimension() == 1 and kind != "JointDistribution":
        return _joint_scores([distribution], None, points)
    if kind in ("Normal", "Student"):
        return _elliptical_scores(distribution.getImplementation(), points)
    if kind == "JointDistribution":
        marginals = list(distribution.getImplementation().getDistributionCollection())
        copula = distribution.getImplementation().getCore()
        if kind_of(copula) == "IndependentCopula":
            return _joint_scores(marginals, None, points)
        if copula.isCopula():
            return _joint_scores(marginals, copula, points)
    return _finite_difference_scores(distribution, points, check_edges=True)


class _QuadraticForm:
    """The quantities from which the scores of a normal or Student density follow.

    For standardised points z (n, d) and the correlation matrix R, ``precision`` is the inverse of R,
    ``solved`` (n, d) is z R^-1, ``squared_distances`` (n,) is z R^-1 z', and ``gradients`` (n, d) are those
    of the log density with respect to z. ``nu`` is the degrees of freedom, or None for a normal density.
    """

    def __init__(self, elliptical: Any, points: Array) -> None:
        self.nu = degrees_of_freedom(elliptical)
        factor = correlation_factor(elliptical)
        dimension = points.shape[1]
        if factor is None:  # no correlation
            self.precision = np.eye(dimension)
            self.solved = points
        else:
            self.precision = linalg.cho_solve((factor, True), np.eye(dimension))
            self.solved = points @ self.precision
        self.squared_distances = np.einsum("ij,ij->i", points, self.solved)
        if self.nu is None:
            self.gradients = -1.0 * self.solved
        else:
            damping = (self.nu + dimension) / (self.nu + self.squared_distances)
            self.gradients = -damping[:, None] * self.solved

    def correlation_scores(self) -> Iterator[Array]:
        """Yield the scores of the correlations, one row of the lower triangle at a time."""
        for row in range(1, self.solved.shape[1]):
            yield -self.gradients[:, row, None] * self.solved[:, :row] - self.precision[row, :row]


def _nu_score(nu: float, squared_distances: Array, dimension: int) -> Array:
    """Return the derivative of a Student log density with respect to its degrees of freedom ``nu``."""
    constant = special.digamma((nu + dimension) / 2) - special.digamma(nu / 2) - dimension / nu
    log_term = np.log1p(squared_distances / nu)
    ratio_term = (nu + dimension) * squared_distances / (nu * (nu + squared_distances))
    return 0.5 * (constant - log_term + ratio_term)


def _elliptical_scores(distribution: Any, points: Array) -> Iterator[Array]:
    """Yield the scores of a normal or Student distribution: nu, each mu and sigma, then the correlations."""
    sigmas = np.array(distribution.getSigma())
    standardised = (points - np.array(distribution.getMu())) / sigmas
    form = _QuadraticForm(distribution, standardised)
    if form.nu is not None:
        yield _nu_score(form.nu, form.squared_distances, len(sigmas))[:, None]
    for gradient, coordinate, sigma in zip(form.gradients.T, standardised.T, sigmas):
        yield np.column_stack([-gradient, -1 - gradient * coordinate]) / sigma
    yield from form.correlation_scores()


class _CopulaDerivatives(NamedTuple):
    """The derivatives of a copula's log density at n points.

    ``gradients`` (n, d) are with respect to the latent coordinates, which are the inputs mapped to the
    marginals of ``spherical``. ``scores`` are with respect to the copula's own parameters.
    """

    spherical: SphericalDistribution
    gradients: Array
    scores: Iterator[Array]


def _joint_scores(
    marginals: list[ot.Distribution], copula: ot.Distribution | None, points: Array
) -> Iterator[Array]:
    """Yield the scores of each marginal, then those of the copula, which is None for independent inputs."""
    interpolators = [
        Interpolator(column, is_exact=not marginal.isContinuous())
        for marginal, column in zip(marginals, points.T)
    ]
    dependence = None
    if copula is not None:
        dependence = _copula_derivatives(copula, marginals, interpolators)
    for index, (marginal, interpolate) in enumerate(zip(marginals, interpolators)):
        if marginal.isContinuous():
            log_density = log_density_at(interpolate.nodes[:, None])
        else:
            log_density = log_mass_at(marginal, interpolate.nodes)
        for perturbation in marginal_perturbations(marginal):
            if perturbation is None:
                yield np.full((len(points), 1), np.nan)
                continue
            score = interpolate(perturbation.derivative(log_density))
            if dependence is not None:
                # The parameter also moves the point's rank, and so changes the copula's density there.
                latent = partial(latent_coordinates, values=interpolate.nodes, spherical=dependence.spherical)
                score += dependence.gradients[:, index] * interpolate(perturbation.derivative(latent))
            yield score[:, None]
    if dependence is not None:
        yield from dependence.scores


def _copula_derivatives(
    copula: ot.Distribution, marginals: list[ot.Distribution], interpolators: list[Interpolator]
) -> _CopulaDerivatives:
    """Return the derivatives of the copula's log density, at the points of the ``interpolators``."""
    for marginal in marginals:
        if not marginal.isContinuous() and np.less(*support(marginal)).all():
            raise ValueError("the score function needs discrete inputs to be independent of the others")
    is_elliptical = kind_of(copula) in ("NormalCopula", "StudentCopula")
    nu = degrees_of_freedom(copula.getImplementation()) if is_elliptical else None
    spherical = SphericalDistribution(1, nu)
    latents = np.column_stack(
        [
            interpolate(latent_coordinates(marginal, interpolate.nodes, spherical))
            for marginal, interpolate in zip(marginals, interpolators)
        ]
    )
    is_constant = [not marginal.isContinuous() for marginal in marginals]
    latents[:, is_constant] = 0
    if is_elliptical:
        return _elliptical_copula_derivatives(copula, latents, spherical)
    return _general_copula_derivatives(copula, latents, spherical)


def _elliptical_copula_derivatives(
    copula: ot.Distribution, latents: Array, spherical: SphericalDistribution
) -> _CopulaDerivatives:
    """Differentiate a normal or Student copula, whose density is the joint one over the marginal ones."""
    form = _QuadraticForm(copula.getImplementation(), latents)
    nu = spherical.nu
    if nu is None:
        gradients = form.gradients + latents
    else:
        gradients = form.gradients + latents * ((nu + 1) / (nu + latents**2))

    def copula_scores() -> Iterator[Array]:
        if nu is not None:
            # At fixed ranks, the degrees of freedom change the density and also move the latent coordinates.
            tails = spherical.tail(np.abs(latents))
            low = SphericalDistribution(1, nu * (1 - 1e-4)).coordinate(tails)
            high = SphericalDistribution(1, nu * (1 + 1e-4)).coordinate(tails)
            latent_derivatives = np.sign(latents) * (high - low) / (2e-4 * nu)
            joint_score = _nu_score(nu, form.squared_distances, latents.shape[1])
            marginal_score = _nu_score(nu, latents**2, 1).sum(axis=1)
            motion_score = (gradients * latent_derivatives).sum(axis=1)
            yield (joint_score - marginal_score + motion_score)[:, None]
        yield from form.correlation_scores()

    return _CopulaDerivatives(spherical, gradients, copula_scores())


def _general_copula_derivatives(
    copula: ot.Distribution, latents: Array, spherical: SphericalDistribution
) -> _CopulaDerivatives:
    """Differentiate any copula by central differences. The ``latents`` are standard normal."""
    latents = latents.clip(-30, 7)  # so that no rank rounds to 0 or 1
    step = 1e-3
    columns = []
    for shift in step * np.eye(latents.shape[1]):
        high = log_density_at(special.ndtr(latents + shift))(copula)
        low = log_density_at(special.ndtr(latents - shift))(copula)
        columns.append((high - low) / (2 * step))
    gradients = np.nan_to_num(np.column_stack(columns))
    copula_scores = _finite_difference_scores(copula, special.ndtr(latents), check_edges=False)
    return _CopulaDerivatives(spherical, gradients, copula_scores)


def _finite_difference_scores(
    distribution: ot.Distribution, points: Array, check_edges: bool
) -> Iterator[Array]:
    """Yield the scores of any distribution, by finite differences of its whole density.

    With ``check_edges``, a parameter that moves a hard edge of a marginal is unavailable.
    """
    log_density = log_density_at(points)
    subsample_log_density = log_density_at(points[:: len(points) // 50 + 1])  # enough to choose the step
    for index in range(len(distribution.getParameter())):
        perturbation = perturb(distribution, index, lambda trial: np.nan_to_num(subsample_log_density(trial)))
        if perturbation is None or (check_edges and _moves_any_hard_edge(distribution, perturbation)):
            yield np.full((len(points), 1), np.nan)
        else:
            yield np.nan_to_num(perturbation.derivative(log_density))[:, None]


def _moves_any_hard_edge(distribution: ot.Distribution, perturbation: Perturbation) -> bool:
    low = perturbation.low
    high = perturbation.high
    return low.getRange() != high.getRange() and any(
        moves_hard_edge(distribution.getMarginal(i), low.getMarginal(i), high.getMarginal(i))
        for i in range(distribution.getDimension())
    )
