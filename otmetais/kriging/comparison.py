"""Choosing among krigings of the same runs, by how well each predicts the runs that it is not shown."""

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .mapped import MappedKriging
from .process import Kriging
from .warping import WARP_PENALTY

# In log density, for each degree of the trend and for learned directions: the richer model must clearly
# predict better. Larger penalties are safer on a small design, and slower to take a gain.
_DEGREE_PENALTY, _MAP_PENALTY = 2.0, 3.0
_COUNTED_AXIS = 0.05  # of the longest


def left_out_costs(kriging: Kriging) -> Array:
    """The negative log density of each margin given the others. Unlike the likelihood, it compares trends."""
    mean, deviation = kriging.leave_one_out()
    if kriging.rounding is not None:
        low, high = ((end - mean) / deviation for end in kriging.cells(kriging.margins))
        low, high = np.where(low > 0, [-high, -low], [low, high])  # the lower tail is the accurate one
        return -np.log(np.maximum(special.stdtr(5, high) - special.stdtr(5, low), 1e-300))
    errors = (kriging.warp(kriging.margins) - mean) / deviation
    # A Student law with 5 degrees of freedom, so that one wild point does not decide.
    return np.log(deviation) + 3 * np.log1p(errors**2 / 5) - kriging.warp.log_slope(kriging.margins)


def total_cost(kriging: Kriging, may_be_noise: bool = False) -> float:
    penalty = WARP_PENALTY * (kriging.warp.kind != "identity") + _DEGREE_PENALTY * getattr(
        kriging.trend, "degree", 0
    )
    if isinstance(kriging, MappedKriging):
        penalty += _MAP_PENALTY + (kriging.is_rough or may_be_noise) * _free_numbers(kriging)
    return float(left_out_costs(kriging).sum()) + penalty


def _free_numbers(kriging: MappedKriging) -> float:
    """Those of the axes. Fitted to noise, each flatters the left-out runs by about one unit (Akaike)."""
    lengths = kriging.kernel.lengths
    rank = int((lengths > _COUNTED_AXIS * lengths.max()).sum())
    return rank * (kriging.design.shape[1] - (rank - 1) / 2)


def chance_of_being_better(rival: Kriging, chosen: Kriging) -> float:
    """From the paired differences of their costs, as a normal test; at most a half."""
    gaps = left_out_costs(rival) - left_out_costs(chosen)
    return float(special.ndtr(-max(gaps.sum(), 0) / max(gaps.std() * np.sqrt(len(gaps)), 1e-12)))
