"""The two ways to fit a kriging: this package's default, and that of the published algorithms."""

from typing import TYPE_CHECKING, Protocol

from ..bridge.arrays import Array
from .likelihood import Likelihood
from .process import Kriging
from .trends import Trend
from .value_likelihoods import ValuesLikelihood
from .warping import CandidateWarps

if TYPE_CHECKING:
    from .settings import KrigingSettings

# Active subspaces are tried from this many runs in all, and this many for each input. On a smaller design
# the search would only take time, and its result would be rejected.
_LEAST_RUNS_FOR_SUBSPACE = 12
_RUNS_PER_INPUT_FOR_SUBSPACE = 2.5


class FitMethod(Protocol):
    """Which models are tried, and under which likelihood."""

    def trends_to_try(self, trends: list[Trend]) -> list[Trend]:
        """Return some of the ``trends``, which come simplest first."""

    def likelihood(
        self, design: Array, g: Array, settings: "KrigingSettings", previous: Kriging | None
    ) -> Likelihood:
        """Return the likelihood of the runs. ``previous`` is the kriging that is being updated, if any."""

    def tries_active_subspace(self, size: int, dimension: int) -> bool:
        """Return whether an active subspace is searched for on a design of this shape."""

    def is_tuning_due(self, size: int, scheduled_size: float) -> bool:
        """Return whether to optimise the scales on ``size`` runs, if that is planned for another size."""

    def adapts_to_output(self) -> bool:
        """Return whether the output may be warped, or be found noisy, quantised or known by order only."""


class DefaultFit:
    """Penalised likelihood, with a choice of trends, warps, active subspaces and observation models."""

    def trends_to_try(self, trends: list[Trend]) -> list[Trend]:
        return trends

    def likelihood(
        self, design: Array, g: Array, settings: "KrigingSettings", previous: Kriging | None
    ) -> Likelihood:
        return settings.observed.likelihood(design, g, settings, previous)

    def tries_active_subspace(self, size: int, dimension: int) -> bool:
        least_size = max(_LEAST_RUNS_FOR_SUBSPACE, _RUNS_PER_INPUT_FOR_SUBSPACE * dimension)
        return dimension > 1 and size >= least_size

    def is_tuning_due(self, size: int, scheduled_size: float) -> bool:
        return size >= scheduled_size

    def adapts_to_output(self) -> bool:
        return True


class PublishedFit:
    """Restricted likelihood with no prior, on the simplest trend, with no warp, subspace or nugget."""

    def trends_to_try(self, trends: list[Trend]) -> list[Trend]:
        return trends[:1]

    def likelihood(
        self, design: Array, g: Array, settings: "KrigingSettings", previous: Kriging | None
    ) -> Likelihood:
        return ValuesLikelihood(CandidateWarps.of(g, allowed=False), has_prior=False)

    def tries_active_subspace(self, size: int, dimension: int) -> bool:
        return False

    def is_tuning_due(self, size: int, scheduled_size: float) -> bool:
        return True

    def adapts_to_output(self) -> bool:
        return False
