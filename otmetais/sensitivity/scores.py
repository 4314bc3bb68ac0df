"""The derivatives of a log density in its parameters.

OpenTURNS' ``computeLogPDFGradient`` takes half a millisecond a point with dependent inputs, and answers
for a bound of the support as if the identity held there.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import linalg, special

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..inputs.spherical import SphericalLaw
from ..inputs.transformations import correlation_factor, degrees_of_freedom, support
from .marginal_scores import Interpolator, latent, log_density_at, log_mass_at, moves_hard_edge, nudges
from .parameters import Nudge, nudge


def scores(distribution: ot.Distribution, points: Array) -> Iterator[Array]:
    """Blocks (n, k) of columns, in the order of ``getParameter()``. NaN marks an unavailable parameter."""
    kind, dimension = kind_of(distribution), distribution.getDimension()
    if dimension == 1 and kind != "JointDistribution":
        return _joint([distribution], None, points)
    if kind in ("Normal", "Student"):
        return _elliptical(distribution.getImplementation(), points)
    if kind == "JointDistribution":
        marginals = list(distribution.getImplementation().getDistributionCollection())
        copula = distribution.getImplementation().getCore()
        if copula.isCopula():
            return _joint(marginals, None if kind_of(copula) == "IndependentCopula" else copula, points)
    return _any(distribution, points, check_edges=True)


class _Quadratic:
    """What the scores of an elliptical density at standardised points (n, d) are made of."""

    def __init__(self, elliptical: Any, points: Array) -> None:
        self.nu = degrees_of_freedom(elliptical)
        factor = correlation_factor(elliptical)
        dimension = points.shape[1]
        self.precision = (
            np.eye(dimension) if factor is None else linalg.cho_solve((factor, True), np.eye(dimension))
        )
        self.pulls = points if factor is None else points @ self.precision
        self.squares = np.einsum("ij,ij->i", points, self.pulls)
        damping = 1.0 if self.nu is None else ((self.nu + dimension) / (self.nu + self.squares))[:, None]
        self.slopes = -damping * self.pulls  # of the log density

    def correlations(self) -> Iterator[Array]:
        for row in range(1, self.pulls.shape[1]):
            yield -self.slopes[:, row, None] * self.pulls[:, :row] - self.precision[row, :row]


def _by_freedom(nu: float, squares: Array, dimension: int) -> Array:
    """The derivative of a Student log density in its degrees of freedom."""
    constant = special.digamma((nu + dimension) / 2) - special.digamma(nu / 2) - dimension / nu
    return 0.5 * (constant - np.log1p(squares / nu) + (nu + dimension) * squares / (nu * (nu + squares)))


def _elliptical(distribution: Any, points: Array) -> Iterator[Array]:
    scale = np.array(distribution.getSigma())
    standard = (points - np.array(distribution.getMu())) / scale
    form = _Quadratic(distribution, standard)
    if form.nu is not None:
        yield _by_freedom(form.nu, form.squares, len(scale))[:, None]
    for slope, value, sigma in zip(form.slopes.T, standard.T, scale):
        yield np.column_stack([-slope, -1 - slope * value]) / sigma
    yield from form.correlations()


def _joint(
    marginals: list[ot.Distribution], copula: ot.Distribution | None, points: Array
) -> Iterator[Array]:
    """A marginal's parameter also moves the point's rank, and so the copula's density."""
    tables = [Interpolator(column, not one.isContinuous()) for one, column in zip(marginals, points.T)]
    law = SphericalLaw(1)
    if copula is not None and any(
        not one.isContinuous() and np.less(*support(one)).all() for one in marginals
    ):
        raise ValueError("the score function needs discrete inputs to be independent of the others")
    slopes: Array = np.zeros((1, len(marginals)))
    own: Iterator[Array] = iter(())
    if copula is not None:
        if elliptical := kind_of(copula) in ("NormalCopula", "StudentCopula"):
            law = SphericalLaw(1, degrees_of_freedom(copula.getImplementation()))
        latents = np.column_stack([table(latent(m, table.nodes, law)) for m, table in zip(marginals, tables)])
        latents[:, [not marginal.isContinuous() for marginal in marginals]] = 0
        slopes, own = (_elliptical_copula if elliptical else _any_copula)(copula, latents, law)
    for marginal, table, slope in zip(marginals, tables, slopes.T):
        log_density = (
            log_density_at(table.nodes[:, None])
            if marginal.isContinuous()
            else log_mass_at(marginal, table.nodes)
        )
        for change in nudges(marginal):
            if change is None:
                yield np.full((len(points), 1), np.nan)
                continue
            score = table(change.slope(log_density))
            if copula is not None:
                score += slope * table(change.slope(partial(latent, values=table.nodes, law=law)))
            yield score[:, None]
    yield from own


def _elliptical_copula(
    copula: ot.Distribution, latents: Array, law: SphericalLaw
) -> tuple[Array, Iterator[Array]]:
    """The slopes of the copula's log density in the latent coordinates, and its own scores."""
    form, nu = _Quadratic(copula.getImplementation(), latents), law.nu
    slopes = form.slopes + latents * (1 if nu is None else (nu + 1) / (nu + latents**2))

    def own() -> Iterator[Array]:
        if nu is not None:
            tails = law.tail(np.abs(latents))
            low, high = (SphericalLaw(1, nu * factor).coordinate(tails) for factor in (1 - 1e-4, 1 + 1e-4))
            drift = np.sign(latents) * (high - low) / (2e-4 * nu)
            fixed = _by_freedom(nu, form.squares, latents.shape[1]) - _by_freedom(nu, latents**2, 1).sum(
                axis=1
            )
            yield (fixed + (slopes * drift).sum(axis=1))[:, None]
        yield from form.correlations()

    return slopes, own()


def _any_copula(copula: ot.Distribution, latents: Array, law: SphericalLaw) -> tuple[Array, Iterator[Array]]:
    latents, step = latents.clip(-30, 7), 1e-3
    slopes = [
        np.subtract(*(log_density_at(special.ndtr(latents + side * shift))(copula) for side in (1, -1)))
        / (2 * step)
        for shift in step * np.eye(latents.shape[1])
    ]
    return np.nan_to_num(np.column_stack(slopes)), _any(copula, special.ndtr(latents), check_edges=False)


def _any(distribution: ot.Distribution, points: Array, check_edges: bool) -> Iterator[Array]:
    """Finite differences of the whole density."""
    few, log_density = log_density_at(points[:: len(points) // 50 + 1]), log_density_at(points)
    for index in range(len(distribution.getParameter())):
        change = nudge(distribution, index, lambda moved: np.nan_to_num(few(moved)))
        if change is None or (check_edges and _moves_any_edge(distribution, change)):
            yield np.full((len(points), 1), np.nan)
        else:
            yield np.nan_to_num(change.slope(log_density))[:, None]


def _moves_any_edge(distribution: ot.Distribution, change: Nudge) -> bool:
    laws = distribution, change.low, change.high
    return change.low.getRange() != change.high.getRange() and any(
        moves_hard_edge(*(law.getMarginal(i) for law in laws)) for i in range(distribution.getDimension())
    )
