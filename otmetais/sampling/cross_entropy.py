"""Cross-entropy updates of a directional mixture (theory/ce_amis).

A parameter moves only as far as the sample supports. The points are weighted against densities that were
fitted to them, so each parameter that follows their noise lowers the estimate, by about one part in the
effective sample size.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..bridge.arrays import Array, unit
from .amis import DirectionalMixture
from .directional import LEAST_SCORE_WIDTH, DirectionalProposal, concentration, mean_cosine
from .population import effective_size

# Larger values of these two make the adaptation slower, and its bias smaller.
_PRIOR_POINTS = 5.0  # the present value of a parameter counts as this many points
_SIGNIFICANT = 5.0  # a parameter moves only if its squared change exceeds this many sampling variances

_UNEXPLAINED_SHARE = 0.2  # if the isotropic component holds more of the failures, they may get a new one
_FIRST_COSINE = 0.8  # the new component starts at this part of their mean cosine
_LEAST_SIZE_FOR_AXIS = 8  # effective points, for an axis to be fitted
_LEAST_GAIN_FOR_AXIS = 0.15  # in log density, for an axis to be replaced
_LEAST_ISOTROPIC_SHARE = 0.05  # of the draws; it costs efficiency, and protects against a missed region
_EVEN_SHARE = 0.15  # of the draws, spread evenly over the regions so that a small one is still measured


def update(
    mixture: DirectionalMixture, directions: Array, scores: Array, weights: Array
) -> tuple[DirectionalMixture, bool]:
    """Return the mixture refitted to weighted elite points, and whether an axis was fitted to them.

    The first component is isotropic, and stays so. An axis has as many parameters as there are inputs, so
    the points that it was fitted to may bias the estimate.
    """
    weights = weights / weights.sum()
    weights_by_component = (mixture.responsibilities(directions, scores) * weights[:, None]).T
    components = []
    has_fitted_axis = False
    for component, own_weights in zip(mixture.components, weights_by_component):
        axis = _significant_axis(component, directions, own_weights) if component.kappa else None
        if axis is not None:
            component = replace(component, axis=axis)
            has_fitted_axis = True
        components.append(_refit(component, directions, scores, own_weights))

    shares = mixture.shares
    new_component = _component_for_unexplained(components[0], directions, weights_by_component[0])
    if new_component is not None:
        components.append(new_component)
        shares = np.append(shares, shares[0]) / (1 + shares[0])
        has_fitted_axis = True
    refitted = DirectionalMixture(components, shares)
    return _update_shares(refitted, directions, scores, weights), has_fitted_axis


def _component_for_unexplained(
    isotropic: DirectionalProposal, directions: Array, weights: Array
) -> DirectionalProposal | None:
    """Return a new component for the points of the isotropic one, if they are many and share a direction."""
    if not weights.sum() > _UNEXPLAINED_SHARE:
        return None
    axis = _significant_axis(isotropic, directions, weights)
    if axis is None:
        return None
    cosine = float(weights @ directions @ axis / weights.sum())
    kappa = max(concentration(_FIRST_COSINE * cosine, len(axis)), 1e-6)
    return replace(isotropic, axis=axis, kappa=kappa)


def _refit(
    component: DirectionalProposal, directions: Array, scores: Array, weights: Array
) -> DirectionalProposal:
    """Return the component with its concentration and radial distribution moved towards the sample's."""
    if weights.sum() < 1e-4:
        return component
    weights = weights / weights.sum()
    dimension = len(component.axis)
    shift = _move_towards_mean(component.shift, scores, weights)
    variance = _move_towards_mean(component.width**2, np.square(scores - shift), weights)
    kappa = component.kappa
    if kappa:
        cosine = _move_towards_mean(mean_cosine(kappa, dimension), directions @ component.axis, weights)
        kappa = float(np.clip(concentration(cosine, dimension), 1e-6, 3 * kappa + 1))
    return replace(component, kappa=kappa, shift=shift, width=max(np.sqrt(variance), LEAST_SCORE_WIDTH))


def _move_towards_mean(current: float, values: Array, weights: Array) -> float:
    """Return a value between ``current`` and the weighted mean; ``current`` if noise explains the gap."""
    size = effective_size(weights)
    mean = float(weights @ values)
    variance_of_mean = float(weights**2 @ np.square(values - mean))
    gap = mean - current
    fraction = _shrinkage_factor(np.square(gap), variance_of_mean) * size / (size + _PRIOR_POINTS)
    return current + fraction * gap


def _shrinkage_factor(squared_gap: float, variance: float) -> float:
    """Return the part of a change to accept: 0 if its sampling variance explains it, 1 if far from that."""
    return max(0.0, 1 - _SIGNIFICANT * variance / max(squared_gap, 1e-300))


def _significant_axis(component: DirectionalProposal, directions: Array, weights: Array) -> Array | None:
    """Return a better axis, or None if noise explains the gap between the mean direction and the axis.

    The new axis is the James-Stein estimate: the mean direction, shrunk towards the present axis.
    """
    if weights.sum() < 1e-3 or effective_size(weights) < _LEAST_SIZE_FOR_AXIS:
        return None
    weights = weights / weights.sum()
    dimension = directions.shape[1]
    mean = weights @ directions
    cosines = directions @ component.axis if component.kappa else np.zeros(len(weights))
    along = float(weights @ cosines) * component.axis
    squared_gap = float(np.square(mean - along).sum())
    noise = float(weights**2 @ (1 - cosines**2))  # the squared gap that sampling alone would give
    if squared_gap <= noise * (1 + 4 * np.sqrt(2 / dimension)) + 1e-12:
        return None
    is_gain_small = component.kappa * (squared_gap - noise) < _LEAST_GAIN_FOR_AXIS * np.linalg.norm(along)
    if component.kappa and is_gain_small:
        return None
    return unit(along + (1 - noise / squared_gap) * (mean - along))


def _update_shares(
    mixture: DirectionalMixture, directions: Array, scores: Array, weights: Array
) -> DirectionalMixture:
    """Return the mixture with its shares moved towards those that minimise the estimator's variance.

    A fixed-point iteration finds them: each component gets its part of the second moment.
    """
    log_ratios = mixture.component_log_ratios(directions, scores)
    shares = mixture.shares
    for _ in range(6):
        log_mixture = special.logsumexp(log_ratios, b=shares, axis=1)
        log_moments = special.logsumexp(log_ratios - 2 * log_mixture[:, None], b=weights[:, None], axis=0)
        shares = shares * np.exp(0.5 * (log_moments - log_moments.max()))
        shares = shares / shares.sum() + 1e-6
    changes = with_least_shares(shares) - mixture.shares
    chi_square = float(changes**2 @ (1 / mixture.shares))
    noise = (1 + 0.5 * (len(changes) - 1)) / effective_size(weights)
    shares = mixture.shares + _shrinkage_factor(chi_square, noise) * changes
    return DirectionalMixture(mixture.components, shares)


def with_least_shares(shares: Array) -> Array:
    """Return normalised shares, with the small ones raised. The first is the isotropic component's."""
    regions = len(shares) - 1
    least = np.append(_LEAST_ISOTROPIC_SHARE, np.full(regions, _EVEN_SHARE / max(regions, 1)))
    shares = np.maximum(shares / shares.sum(), least)
    return shares / shares.sum()
