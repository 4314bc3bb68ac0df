"""Choosing among krigings of the same runs, by how well each predicts the runs that it is not shown."""

import numpy as np
from scipy import special

from .._arrays import Array
from .likelihood import WARP_PENALTY
from .mapped import MappedKriging
from .posterior import Kriging

# In log density, for each degree of the trend and for learned directions: the richer model must clearly
# predict better. Larger penalties are safer on a small design, and slower to take a gain.
_DEGREE_PENALTY, _MAP_PENALTY = 2.0, 3.0


def left_out_costs(kriging: Kriging) -> Array:
    """The negative log density of each margin given the others. Unlike the likelihood, it compares trends."""
    mean, deviation = kriging.leave_one_out()
    errors = (kriging.warp(kriging.margins) - mean) / deviation
    # A Student law with 5 degrees of freedom, so that one wild point does not decide.
    return np.log(deviation) + 3 * np.log1p(errors**2 / 5) - kriging.warp.log_slope(kriging.margins)


def total_cost(kriging: Kriging) -> float:
    penalty = WARP_PENALTY * (kriging.warp.kind != "identity") + _MAP_PENALTY * isinstance(
        kriging, MappedKriging
    )
    return (
        float(left_out_costs(kriging).sum()) + penalty + _DEGREE_PENALTY * getattr(kriging.trend, "degree", 0)
    )


def chance_of_being_better(rival: Kriging, chosen: Kriging) -> float:
    """From the paired differences of their costs, as a normal test; at most a half."""
    gaps = left_out_costs(rival) - left_out_costs(chosen)
    return float(special.ndtr(-max(gaps.sum(), 0) / max(gaps.std() * np.sqrt(len(gaps)), 1e-12)))
