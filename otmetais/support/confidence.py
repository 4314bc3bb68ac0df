"""Normal confidence intervals."""

from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from . import checks

Z_95 = 1.96  # the half-width of a 95% interval, in standard deviations


def half_width(variance: Any, level: float) -> Any:
    """Return the half-width of the two-sided interval at confidence ``level``, for each variance."""
    return special.ndtri(0.5 + checks.fraction(level, "level") / 2) * np.sqrt(variance)


def probability_interval(probability: float, variance: float, level: float = 0.95) -> ot.Interval:
    """Return the interval of a probability, cut to [0, 1]."""
    width = half_width(variance, level)
    return ot.Interval(max(probability - width, 0.0), min(probability + width, 1.0))


def rescaled_interval(probability: float, ends: tuple[float, float], level: float) -> ot.Interval:
    """Return the interval at another ``level``, given the ``ends`` of the 95% one. It is scaled in logs."""
    power = half_width(1.0, level) / half_width(1.0, 0.95)
    low, high = probability * (np.array(ends) / probability) ** power
    return ot.Interval(low, min(high, 1.0))
