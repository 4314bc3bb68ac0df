"""How large a batch of enrichment points is, and how it is shared out: by default, and as published."""

from typing import Protocol

from ..criteria.selection import Thinning, keep_all_points, thin_light_points

# On a larger design, half of a batch is chosen as if the standard deviation were larger. Those runs sharpen
# the estimate less, and find the places where the kriging is confident but wrong.
_CAUTIOUS_DESIGN_SIZE = 60


class BatchPolicy(Protocol):
    @property
    def thinning(self) -> Thinning:
        """Removes candidates before a pointwise criterion scores them."""

    def size(self, criterion_size: int, growth: int) -> int:
        """Return a batch's size, from what the criterion wants and from what would save refits."""

    def cautious_size(self, batch_size: int, design_size: int) -> int:
        """Return how many points of a batch are chosen with an inflated standard deviation."""


class DefaultBatches:
    """Batches grow with the design, and a part of each one looks for overconfidence."""

    @property
    def thinning(self) -> Thinning:
        return thin_light_points

    def size(self, criterion_size: int, growth: int) -> int:
        return max(criterion_size, growth)

    def cautious_size(self, batch_size: int, design_size: int) -> int:
        return batch_size // 2 if design_size > _CAUTIOUS_DESIGN_SIZE else 0


class PublishedBatches:
    """The criterion alone decides."""

    @property
    def thinning(self) -> Thinning:
        return keep_all_points

    def size(self, criterion_size: int, growth: int) -> int:
        return criterion_size

    def cautious_size(self, batch_size: int, design_size: int) -> int:
        return 0
