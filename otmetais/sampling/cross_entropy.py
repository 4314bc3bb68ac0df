"""Cross-entropy updates of a mixture of components, shrunk to what the sample can support."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..bridge.arrays import Array, unit
from .amis import DirectionalMixture
from .directional import NARROWEST, DirectionalLaw, concentration, mean_cosine
from .population import effective_size

# A parameter's value counts as so many points, and moves only for a squared gap of so many variances: a
# slower adaptation, against the bias of following noise.
_PRIOR_POINTS, _SIGNIFICANT = 5.0, 5.0
# If the isotropic component holds this share of the failures, they may found a new one, at this part of
# their mean cosine.
_UNEXPLAINED, _FIRST_COSINE = 0.2, 0.8
_LEAST_FOR_AXIS, _LEAST_GAIN = 8, 0.15  # effective points, and gain in log density, for an axis to turn
_LEAST_ISOTROPIC = 0.05  # of the draws: efficiency, against a missed region
_EVEN_SHARE = 0.15  # spread evenly over the regions, so that a small one is still measured


def update(
    mixture: DirectionalMixture, directions: Array, scores: Array, weights: Array
) -> tuple[DirectionalMixture, bool]:
    """Refit to weighted elite points. The first component is isotropic, and stays so.

    Also says whether an axis was learnt from the points. Having shaped as many parameters as there are
    inputs, they would then bias the estimate.
    """
    weights = weights / weights.sum()
    parts = (mixture.responsibilities(directions, scores) * weights[:, None]).T
    components, turned = [], False
    for component, part in zip(mixture.components, parts):
        axis = _significant_axis(component, directions, part) if component.kappa else None
        turned = turned or axis is not None
        components.append(
            refit(component if axis is None else replace(component, axis=axis), directions, scores, part)
        )
    shares = mixture.shares
    if (
        parts[0].sum() > _UNEXPLAINED
        and (axis := _significant_axis(components[0], directions, parts[0])) is not None
    ):
        cosine = float(parts[0] @ directions @ axis / parts[0].sum())
        components.append(
            replace(
                components[0], axis=axis, kappa=max(concentration(_FIRST_COSINE * cosine, len(axis)), 1e-6)
            )
        )
        shares, turned = np.append(shares, shares[0]) / (1 + shares[0]), True
    return _share_out(DirectionalMixture(components, shares), directions, scores, weights), turned


def refit(component: DirectionalLaw, directions: Array, scores: Array, weights: Array) -> DirectionalLaw:
    """The concentration and the radial law, moved towards the sample's as far as that is significant."""
    if weights.sum() < 1e-4:
        return component
    weights, dimension = weights / weights.sum(), len(component.axis)
    shift = _moved(component.shift, scores, weights)
    variance = _moved(component.width**2, np.square(scores - shift), weights)
    kappa = component.kappa
    if kappa:
        cosine = _moved(mean_cosine(kappa, dimension), directions @ component.axis, weights)
        kappa = float(np.clip(concentration(cosine, dimension), 1e-6, 3 * kappa + 1))
    return replace(component, kappa=kappa, shift=shift, width=max(np.sqrt(variance), NARROWEST))


def _moved(current: float, values: Array, weights: Array) -> float:
    """From ``current`` towards the weighted mean, and not at all if noise can explain the gap.

    Each number that follows the noise of the sample lowers the estimate by about one part in its
    effective size, because the points are weighted against the densities that they shaped.
    """
    size, mean = effective_size(weights), float(weights @ values)
    noise = float(weights**2 @ np.square(values - mean))
    return current + _significance(np.square(mean - current), noise) * size / (size + _PRIOR_POINTS) * (
        mean - current
    )


def _significance(squared_gap: float, noise: float) -> float:
    return max(0.0, 1 - _SIGNIFICANT * noise / max(squared_gap, 1e-300))


def _significant_axis(component: DirectionalLaw, directions: Array, weights: Array) -> Array | None:
    """A better axis, if the mean direction departs from its own by more than noise (James and Stein)."""
    if weights.sum() < 1e-3 or effective_size(weights) < _LEAST_FOR_AXIS:
        return None
    weights = weights / weights.sum()
    mean, dimension = weights @ directions, directions.shape[1]
    cosines = directions @ component.axis if component.kappa else np.zeros(len(weights))
    along = float(weights @ cosines) * component.axis
    gap, noise = float(np.square(mean - along).sum()), float(weights**2 @ (1 - cosines**2))
    if gap <= noise * (1 + 4 * np.sqrt(2 / dimension)) + 1e-12:
        return None
    if component.kappa and component.kappa * (gap - noise) < _LEAST_GAIN * np.linalg.norm(along):
        return None
    return unit(along + (1 - noise / gap) * (mean - along))


def _share_out(
    mixture: DirectionalMixture, directions: Array, scores: Array, weights: Array
) -> DirectionalMixture:
    """Fixed-point steps to the shares of least variance: each gets its part of the second moment."""
    logs, shares = mixture.log_parts(directions, scores), mixture.shares
    for _ in range(6):
        total = special.logsumexp(logs, b=shares, axis=1)
        pulls = special.logsumexp(logs - 2 * total[:, None], b=weights[:, None], axis=0)
        shares = shares * np.exp(0.5 * (pulls - pulls.max()))
        shares = shares / shares.sum() + 1e-6
    gaps, before = with_floors(shares) - mixture.shares, mixture.shares
    noise = (1 + 0.5 * (len(gaps) - 1)) / effective_size(weights)
    return DirectionalMixture(
        mixture.components, before + _significance(float(gaps**2 @ (1 / before)), noise) * gaps
    )


def with_floors(shares: Array) -> Array:
    floors = np.append(_LEAST_ISOTROPIC, np.full(len(shares) - 1, _EVEN_SHARE / max(len(shares) - 1, 1)))
    shares = np.maximum(shares / shares.sum(), floors)
    return shares / shares.sum()
