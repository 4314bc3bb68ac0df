"""The confidence interval of a study that has not converged (theory/kriging, "Unconverged studies").

Such a study has not made its checks, and its error is often as large as its estimate. So the interval is
wider than the standard deviation says, and reaches further above the estimate than below it.
"""

import numpy as np

from ..support.confidence import Z_95

# From this coefficient of variation on, a kriging's mean estimate rests on improbable paths. Its estimate is
# then that of the predicted signs, and its interval comes from the margin of uncertainty.
LARGE_VARIATION = 0.5
_UNCHECKED_FACTOR = 1.5  # on the coefficient of variation
_UNCHECKED_VARIATION = 0.1  # which is added to it, for errors that the checks would have found
UNSEARCHED_FACTOR = 2.0  # on the upper end, for a failure mode that the search would have found


def rough_interval(
    probability: float, variance: float, margin: tuple[float, float] | None, is_searched: bool
) -> tuple[float, float]:
    """Return the 95% interval of a positive estimate.

    A kriging gives its ``margin``: the probabilities if its limit state lies at either edge of its 95% margin
    of uncertainty. ``is_searched`` says whether the search for missed failure modes is complete.
    """
    variation = np.sqrt(variance) / probability
    if margin is not None and variation > LARGE_VARIATION:
        factor = np.exp(Z_95 * _UNCHECKED_VARIATION)
        low = min(margin[0], probability / (1 + LARGE_VARIATION)) / factor
        high = max(margin[1], probability * (1 + Z_95 * LARGE_VARIATION)) * factor
    else:
        relative_variance = (_UNCHECKED_FACTOR * variation) ** 2 + _UNCHECKED_VARIATION**2
        factor = np.exp(Z_95 * np.sqrt(np.log1p(relative_variance)))
        low = probability / factor
        high = max(probability * factor, probability + Z_95 * np.sqrt(variance))
    if not is_searched:
        high *= UNSEARCHED_FACTOR
    return float(low), float(min(high, 1.0))
