"""Comparing krigings of the same runs, by how well each predicts a run that is left out.

A cost is a negative log density or probability. Unlike the restricted likelihood, these costs can be compared
between krigings with different trends.
"""

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .observation_models import interval_costs
from .process import Kriging


def left_out_costs(kriging: Kriging) -> Array:
    """Return the cost of each run's limit-state value, given the other runs."""
    mean, std = kriging.leave_one_out()
    return kriging.observation_model.prediction_costs(kriging.warp, kriging.g_values, mean, std)


def rank_costs(kriging: Kriging, inner: tuple[float, float] = (-np.inf, np.inf)) -> Array:
    """Return the cost of each run's rank: of its falling between its two neighbours, given the other runs.

    Every observation model predicts ranks, so this compares any two of them. For a run whose value is outside
    the ``inner`` range, it is only the cost of falling outside on that side.
    """
    low, high = kriging.observation_model.rank_table(kriging).neighbour_values(kriging.g_values)
    is_under = kriging.g_values < inner[0]
    if is_under.any():
        low[is_under] = -np.inf
        high[is_under] = high[is_under].max()
    is_over = kriging.g_values > inner[1]
    if is_over.any():
        low[is_over] = low[is_over].min()
        high[is_over] = np.inf
    return interval_costs((low, high), *kriging.leave_one_out())


def total_cost(kriging: Kriging, may_be_noise: bool = False) -> float:
    """Return the number by which a fit ranks its candidates: the left-out costs, plus a penalty."""
    return float(left_out_costs(kriging).sum()) + kriging.complexity_penalty(may_be_noise)


def chance_of_being_better(alternative: Kriging, chosen: Kriging) -> float:
    """Return the probability, at most 0.5, that an alternative kriging predicts better than the chosen one.

    It comes from a normal test on the paired differences of their costs.
    """
    if alternative.models_hidden_output() or chosen.models_hidden_output():
        differences = rank_costs(alternative) - rank_costs(chosen)
    else:
        differences = left_out_costs(alternative) - left_out_costs(chosen)
    std_of_sum = max(differences.std() * np.sqrt(len(differences)), 1e-12)
    return float(special.ndtr(-max(differences.sum(), 0) / std_of_sum))
