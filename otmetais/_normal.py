"""Normal confidence intervals."""

from typing import Any

import numpy as np
from scipy import special

from . import _checks


def half_width(variance: Any, level: float) -> Any:
    return special.ndtri(0.5 + _checks.fraction(level, "level") / 2) * np.sqrt(variance)
