"""The noise of a rule over several rough conditions (theory/systems, "Many outputs").

The worst of many near-tied outputs is worse than any one of them, unless their noises are the same.
"""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import Rule, combine
from .posterior import Posterior

_PATTERNS = 16  # left-out runs that stand for the noise, with both signs: time, against their own scatter
_OUT_OF_REACH = 7  # deviations from the limit state, beyond which no noise changes a sign


def noise_patterns(errors: Array, noises: Array) -> Array:
    """From left-out errors (n, columns): draws of the joint noise, in which each column has its own level."""
    errors = errors[-_PATTERNS:]
    levels = np.sqrt(np.mean(errors**2, axis=0))
    return errors * noises / np.maximum(levels, 1e-300)


def with_joint_noise(
    posterior: Posterior, rule: Rule, safeties: Array, deviations: Array, patterns: Array
) -> Posterior:
    """In the place of the deciding condition's own noise. The tables have a column for each condition."""
    rows = np.flatnonzero(np.abs(posterior.safety) < _OUT_OF_REACH)
    safeties, scales = safeties[rows].astype(np.float32), (1 / deviations[rows]).astype(np.float32)
    changes = np.empty((2, len(patterns), len(rows)))
    for index, pattern in enumerate(patterns.astype(np.float32)):
        step = pattern * scales
        changes[:, index] = combine(rule, safeties + step), combine(rule, safeties - step)
    near = posterior[rows]
    changes = (changes - combine(rule, safeties)) * near.deviation
    mean, noise = near.mean + changes.mean(axis=(0, 1)), changes.std(axis=(0, 1))
    joint = posterior[np.arange(len(posterior.mean))]
    joint.overwrite(rows, replace(near, mean=mean, deviation=np.hypot(near.reducible, noise), noise=noise))
    return joint
