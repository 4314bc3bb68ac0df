"""The estimate of elliptical CE-AMIS."""

from dataclasses import dataclass

from ...results.regions import Region
from ...sampling.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class CEAMISEstimate(Estimate):
    """An estimate with what the search for design points found and cost."""

    regions: list[Region]  # largest first
    search_calls: int  # the values and gradients asked of the search function, if there was one
