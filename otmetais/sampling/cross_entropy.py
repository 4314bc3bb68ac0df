"""Cross-entropy updates of a mixture of beams, shrunk to what the sample can support."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array
from .amis import BeamMixture
from .directional import NARROWEST, Beam, concentration, unit
from .population import effective_size

_PRIOR_POINTS = 5.0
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
    """The concentration and the radial law, moved towards the sample's as far as its size warrants."""
    if weights.sum() < 1e-4:
        return beam
    size, weights = effective_size(weights), weights / weights.sum()
    trust = size / (size + _PRIOR_POINTS)
    shift = float(weights @ scores)
    variance = trust * weights @ (scores - shift) ** 2 + (1 - trust) * beam.width**2
    kappa = beam.kappa
    if kappa:
        learnt = concentration(float(weights @ (directions @ beam.axis)), len(beam.axis))
        kappa = max(kappa + trust * (min(learnt, 3 * kappa + 1) - kappa), 1e-6)
    return replace(
        beam,
        kappa=kappa,
        shift=beam.shift + trust * (shift - beam.shift),
        width=max(np.sqrt(variance), NARROWEST),
    )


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
    return BeamMixture(mixture.beams, with_floors(shares))


def with_floors(shares: Array) -> Array:
    floors = np.append(_LEAST_ISOTROPIC, np.full(len(shares) - 1, _EVEN_SHARE / max(len(shares) - 1, 1)))
    shares = np.maximum(shares / shares.sum(), floors)
    return shares / shares.sum()
