"""Cross-entropy updates of a mixture of beams, shrunk to what the sample can support."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array
from .amis import BeamMixture
from .directional import NARROWEST, Beam, concentration, mean_cosine, unit
from .population import effective_size

_PRIOR_POINTS = 5.0
_SIGNIFICANT = 5.0  # a squared gap, in variances
_LEAST_ISOTROPIC = 0.05
_EVEN_SHARE = 0.15  # spread evenly over the regions, so that a small one is still measured


def update(
    mixture: BeamMixture, directions: Array, scores: Array, weights: Array
) -> tuple[BeamMixture, bool]:
    """Refit to weighted elite points. The first beam is isotropic, and stays so.

    Also says whether an axis was learnt from the points. Having shaped as many parameters as there are
    inputs, they would then bias the estimate.
    """
    weights = weights / weights.sum()
    parts = (mixture.responsibilities(directions, scores) * weights[:, None]).T
    beams, turned = [], False
    for beam, part in zip(mixture.beams, parts):
        axis = _significant_axis(beam, directions, part) if beam.kappa else None
        turned = turned or axis is not None
        beams.append(refit(beam if axis is None else replace(beam, axis=axis), directions, scores, part))
    shares = mixture.shares
    if parts[0].sum() > 0.2 and (axis := _significant_axis(beams[0], directions, parts[0])) is not None:
        cosine = float(parts[0] @ directions @ axis / parts[0].sum())
        beams.append(replace(beams[0], axis=axis, kappa=max(concentration(0.8 * cosine, len(axis)), 1e-6)))
        shares, turned = np.append(shares, shares[0]) / (1 + shares[0]), True
    return _share_out(BeamMixture(beams, shares), directions, scores, weights), turned


def refit(beam: Beam, directions: Array, scores: Array, weights: Array) -> Beam:
    """The concentration and the radial law, moved towards the sample's as far as that is significant."""
    if weights.sum() < 1e-4:
        return beam
    weights, dimension = weights / weights.sum(), len(beam.axis)
    shift = _moved(beam.shift, scores, weights)
    variance = _moved(beam.width**2, np.square(scores - shift), weights)
    kappa = beam.kappa
    if kappa:
        cosine = _moved(mean_cosine(kappa, dimension), directions @ beam.axis, weights)
        kappa = float(np.clip(concentration(cosine, dimension), 1e-6, 3 * kappa + 1))
    return replace(beam, kappa=kappa, shift=shift, width=max(np.sqrt(variance), NARROWEST))


def _moved(current: float, values: Array, weights: Array) -> float:
    """From ``current`` towards the weighted mean, and not at all if noise can explain the gap.

    Each number that follows the noise of the sample lowers the estimate by about one part in its
    effective size, because the points are weighted against the densities that they shaped.
    """
    size, mean = effective_size(weights), float(weights @ values)
    noise = float(weights**2 @ np.square(values - mean))
    return current + _belief(np.square(mean - current), noise) * size / (size + _PRIOR_POINTS) * (
        mean - current
    )


def _belief(squared_gap: float, noise: float) -> float:
    return max(0.0, 1 - _SIGNIFICANT * noise / max(squared_gap, 1e-300))


def _significant_axis(beam: Beam, directions: Array, weights: Array) -> Array | None:
    """A better axis, if the mean direction departs from the beam's by more than noise (James and Stein)."""
    if weights.sum() < 1e-3 or effective_size(weights) < 8:
        return None
    weights = weights / weights.sum()
    mean, dimension = weights @ directions, directions.shape[1]
    cosines = directions @ beam.axis if beam.kappa else np.zeros(len(weights))
    along = float(weights @ cosines) * beam.axis
    gap, noise = float(np.square(mean - along).sum()), float(weights**2 @ (1 - cosines**2))
    if gap <= noise * (1 + 4 * np.sqrt(2 / dimension)) + 1e-12:
        return None
    if beam.kappa and beam.kappa * (gap - noise) < 0.15 * np.linalg.norm(along):  # too little to gain
        return None
    return unit(along + (1 - noise / gap) * (mean - along))


def _share_out(mixture: BeamMixture, directions: Array, scores: Array, weights: Array) -> BeamMixture:
    """Fixed-point steps to the shares of least variance: each beam gets its part of the second moment."""
    logs, shares = mixture.log_parts(directions, scores), mixture.shares
    for _ in range(6):
        total = special.logsumexp(logs, b=shares, axis=1)
        pulls = special.logsumexp(logs - 2 * total[:, None], b=weights[:, None], axis=0)
        shares = shares * np.exp(0.5 * (pulls - pulls.max()))
        shares = shares / shares.sum() + 1e-6
    gaps, before = with_floors(shares) - mixture.shares, mixture.shares
    noise = (1 + 0.5 * (len(gaps) - 1)) / effective_size(weights)
    return BeamMixture(mixture.beams, before + _belief(float(gaps**2 @ (1 / before)), noise) * gaps)


def with_floors(shares: Array) -> Array:
    floors = np.append(_LEAST_ISOTROPIC, np.full(len(shares) - 1, _EVEN_SHARE / max(len(shares) - 1, 1)))
    shares = np.maximum(shares / shares.sum(), floors)
    return shares / shares.sum()
