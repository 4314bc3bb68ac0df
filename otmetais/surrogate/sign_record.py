"""The bias of a surrogate, measured on the signs of the runs (theory/kriging, "The error bar").

Beside a jump or a kink, a kriging can be right on average and still put the limit state too far to one side.
Its errors then have the size that it states, so only the signs of the runs show the bias.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..bridge.arrays import Array

# The usual size of the error that all the points share, in standard deviations. The kriging's own covariance
# lets errors cancel over a wide margin of uncertainty, which those of a wrong warp or of a kink do not.
# A larger size costs runs where that margin is wide, that is, with many inputs and with kinks.
USUAL_BIAS = 0.12
_LARGEST_U = 2.0  # a run beyond this lies outside the margin of uncertainty, and says nothing about it
# The biases that are compared, and the factors by which the standard deviation may be too large.
_BIASES = np.linspace(-2, 2, 81)
_FACTORS = np.array([0.5, 1.0, 2.0, 4.0])


@dataclass
class SignRecord:
    """Holds, for each run, the signed U function that was predicted before it, and whether it failed."""

    signed_u: Array = field(default_factory=lambda: np.empty(0))
    has_failed: Array = field(default_factory=lambda: np.empty(0, bool))

    def add(self, signed_u: Array, has_failed: Array) -> None:
        """Add the predictions and the outcomes of new runs."""
        self.signed_u = np.append(self.signed_u, signed_u)
        self.has_failed = np.append(self.has_failed, has_failed)

    def bias(self) -> float:
        """Return how far the model lies above the predicted mean, in standard deviations.

        It is the posterior mean of b, where a run is safe with the probability Phi(factor * (U + b)). The
        prior of b is a Cauchy distribution, so a few runs give nearly 0, and many runs can give a large bias.
        Only the later half of the runs counts, since the earlier half tested a poorer kriging.
        """
        is_later = np.arange(len(self.signed_u)) >= len(self.signed_u) // 2
        is_used = is_later & (np.abs(self.signed_u) < _LARGEST_U)
        sides = np.where(self.has_failed[is_used], -1, 1)
        scores = sides * (self.signed_u[is_used] + _BIASES[:, None])
        log_likelihoods = special.log_ndtr(_FACTORS[:, None, None] * scores).sum(axis=2)
        log_prior = -np.log1p((_BIASES / USUAL_BIAS) ** 2)
        weights = special.softmax(log_likelihoods + log_prior).sum(axis=0)
        return float(weights @ _BIASES)
