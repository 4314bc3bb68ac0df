"""Choosing among krigings of the same runs, by how well each predicts the runs that it is not shown."""

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .learnt_warp import LearntWarp
from .mapped import MappedKriging
from .process import Kriging
from .sloped import SlopedKriging
from .warping import WARP_PENALTY

# In log density, for each degree of the trend and for learned directions: the richer model must clearly
# predict better. Larger penalties are safer on a small design, and slower to take a gain.
_DEGREE_PENALTY, _MAP_PENALTY = 2.0, 3.0
_COUNTED_AXIS = 0.05  # of the longest


def left_out_costs(kriging: Kriging) -> Array:
    """The negative log density of each margin given the others. Unlike the likelihood, it compares trends."""
    mean, deviation = kriging.leave_one_out()
    if kriging.rounding is not None or kriging.is_ordered:
        return _cell_costs(kriging.cells(kriging.margins), mean, deviation)
    errors = (kriging.warp(kriging.margins) - mean) / deviation
    # A Student law with 5 degrees of freedom, so that one wild point does not decide.
    return np.log(deviation) + 3 * np.log1p(errors**2 / 5) - kriging.warp.log_slope(kriging.margins)


def place_costs(kriging: Kriging, inner: tuple[float, float] = (-np.inf, np.inf)) -> Array:
    """The cost of the question that any reading can answer: between which others does a left-out run fall?

    Of a run outside the ``inner`` margins, it is only asked whether it falls outside.
    """
    ladder = kriging.warp
    if not isinstance(ladder, LearntWarp):
        ladder = LearntWarp.through(kriging.margins, kriging.values)
    low, high = ladder.places(kriging.margins)
    if (under := kriging.margins < inner[0]).any():
        low[under], high[under] = -np.inf, high[under].max()
    if (over := kriging.margins > inner[1]).any():
        low[over], high[over] = low[over].min(), np.inf
    return _cell_costs((low, high), *kriging.leave_one_out())


def _cell_costs(ends: tuple[Array, Array], mean: Array, deviation: Array) -> Array:
    low, high = ((end - mean) / deviation for end in ends)
    low, high = np.where(low > 0, [-high, -low], [low, high])  # the lower tail is the accurate one
    return -np.log(np.maximum(special.stdtr(5, high) - special.stdtr(5, low), 1e-300))


def total_cost(kriging: Kriging, may_be_noise: bool = False) -> float:
    penalty = WARP_PENALTY * (kriging.warp.kind != "identity") + _DEGREE_PENALTY * getattr(
        kriging.trend, "degree", 0
    )
    if isinstance(kriging, SlopedKriging):  # its trend costs the values no freedom
        penalty = WARP_PENALTY * (kriging.warp.kind != "identity") / 2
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
    costs = place_costs if rival.is_ordered or chosen.is_ordered else left_out_costs
    gaps = costs(rival) - costs(chosen)
    return float(special.ndtr(-max(gaps.sum(), 0) / max(gaps.std() * np.sqrt(len(gaps)), 1e-12)))
