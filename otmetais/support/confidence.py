"""Normal confidence intervals."""

from typing import Any

import numpy as np
from scipy import special

from . import checks

BAND = 1.96  # the deviations on each side of a 95% band


def half_width(variance: Any, level: float) -> Any:
    return special.ndtri(0.5 + checks.fraction(level, "level") / 2) * np.sqrt(variance)
