"""Choosing among krigings of the same runs, by how well each predicts the runs that it is not shown."""

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .observation_models import interval_costs
from .process import Kriging


def left_out_costs(kriging: Kriging) -> Array:
    """The negative log density of each margin given the others. Unlike the likelihood, it compares trends."""
    mean, deviation = kriging.leave_one_out()
    return kriging.observation_model.prediction_costs(kriging.warp, kriging.margins, mean, deviation)


def place_costs(kriging: Kriging, inner: tuple[float, float] = (-np.inf, np.inf)) -> Array:
    """The cost of the question that any reading can answer: between which others does a left-out run fall?

    Of a run outside the ``inner`` margins, it is only asked whether it falls outside.
    """
    low, high = kriging.observation_model.rank_table(kriging).places(kriging.margins)
    if (under := kriging.margins < inner[0]).any():
        low[under], high[under] = -np.inf, high[under].max()
    if (over := kriging.margins > inner[1]).any():
        low[over], high[over] = low[over].min(), np.inf
    return interval_costs((low, high), *kriging.leave_one_out())


def total_cost(kriging: Kriging, may_be_noise: bool = False) -> float:
    return float(left_out_costs(kriging).sum()) + kriging.complexity_penalty(may_be_noise)


def chance_of_being_better(rival: Kriging, chosen: Kriging) -> float:
    """From the paired differences of their costs, as a normal test; at most a half."""
    costs = place_costs if rival.models_hidden_output() or chosen.models_hidden_output() else left_out_costs
    gaps = costs(rival) - costs(chosen)
    return float(special.ndtr(-max(gaps.sum(), 0) / max(gaps.std() * np.sqrt(len(gaps)), 1e-12)))
