"""What a study over a range of parameters has found."""

from dataclasses import dataclass

from ...bridge.arrays import Array
from ...storage.pickling import Stored
from ..common_space import CommonSpaceMap
from .response import ProbabilityFunction


@dataclass(frozen=True)
class RangeDetails(Stored):
    """The probability as a function of the parameters, and its least and greatest values."""

    response: ProbabilityFunction
    parameter_names: list[str]
    places: Array  # two rows: where in the unit cube the least and the greatest probability were found
    bounds: Array  # for each of those places, the probability and its variance
    views: list[CommonSpaceMap]  # the inputs at those places, to notice if the user's function changes later
    correction_size: int  # the number of distinct runs in the correction sample
    has_failure: bool  # whether a point of the design lies in the failure domain
