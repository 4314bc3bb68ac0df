"""What a fit takes from the runs: their values, or only their order. Each choice builds its likelihood."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..bridge.arrays import Array
from .hyperparameters import optimise
from .kernels import MaternKernel
from .learnt_warp import ExactRange
from .likelihood import Likelihood
from .order_likelihood import OrderLikelihood
from .priors import typical_scale
from .process import SMALLEST_NUGGET, Kriging
from .trends import affordable_trends
from .value_likelihoods import QuantisedLikelihood, ValuesLikelihood
from .warping import CandidateWarps, Warp

if TYPE_CHECKING:
    from .settings import KrigingSettings

# A warp is chosen again when it takes a run further than this from 0, in standard deviations of the values.
_LARGEST_WARPED_VALUE = 100


@dataclass(frozen=True)
class ObservedValues:
    """The fit uses the values. The settings say whether they are noisy or quantised, or have a pole.

    If the fit is of some runs only, ``all_values`` has the values of all the runs, which its warp must map.
    """

    all_values: Array | None = None

    def likelihood(
        self, design: Array, g: Array, settings: "KrigingSettings", previous: Kriging | None
    ) -> Likelihood:
        """Return the likelihood. Quantised values keep the ``previous`` warp while it can map them all."""
        if settings.fold:
            return ValuesLikelihood(
                CandidateWarps.folding(g, settings.fold), settings.is_noisy, settings.noise
            )
        if settings.rounding is None:
            warps = CandidateWarps.of(g, settings.warping, self.all_values)
            return ValuesLikelihood(warps, settings.is_noisy, settings.noise)
        if previous is not None and previous.warp.in_domain(g).all():
            warp = previous.warp
        else:
            warp = _choose_fixed_warp(design, g, settings)
        return QuantisedLikelihood(g, settings.rounding, warp, settings.is_noisy, settings.noise)

    def is_smooth(self, settings: "KrigingSettings") -> bool:
        """Return whether the values are those of a smooth function, but for their quantisation."""
        return not (settings.is_noisy or settings.fold)


@dataclass(frozen=True)
class ObservedOrder:
    """The fit uses only the order of the runs, but for the values inside the open ``exact_range``."""

    exact_range: tuple[float, float] | None = None

    def likelihood(
        self, design: Array, g: Array, settings: "KrigingSettings", previous: Kriging | None
    ) -> Likelihood:
        """Return the likelihood. The exact range keeps its ``previous`` warp while that suits its runs."""
        if self.exact_range is None:
            return OrderLikelihood(g)
        exact_range = ExactRange(*self.exact_range)
        is_inside = exact_range.holds(g)
        warp = None if previous is None else previous.warp.warp_of_exact_range
        if warp is None or not _suits(warp, g[is_inside]):
            warp = _choose_fixed_warp(design[is_inside], g[is_inside], settings)
        return OrderLikelihood(g, replace(exact_range, warp=warp))

    def is_smooth(self, settings: "KrigingSettings") -> bool:
        return False


def _suits(warp: Warp, g: Array) -> bool:
    """Return whether the warp maps all these values, and takes none of them far from the others."""
    return bool(warp.in_domain(g).all() and np.abs(warp(g)).max() < _LARGEST_WARPED_VALUE)


def _choose_fixed_warp(design: Array, g: Array, settings: "KrigingSettings") -> Warp:
    """Return a warp for a likelihood that cannot choose one by itself.

    It is fitted to one run for each distinct value, and these are treated as noisy. Otherwise, runs that
    crowd on both sides of a cell's edge would favour a warp with a step there.
    """
    _, rows = np.unique(g, return_index=True)
    dimension = design.shape[1]
    candidates = CandidateWarps.of(g[rows], settings.warping)
    likelihood = ValuesLikelihood(candidates, is_noisy=True)
    kernel = MaternKernel(np.full(dimension, typical_scale(dimension)))
    trend = affordable_trends(len(rows), dimension, settings.non_smooth_inputs)[:2][
        -1
    ]  # linear, if affordable
    try:
        fitted = optimise(design[rows], likelihood, trend, kernel, likelihood.start(SMALLEST_NUGGET))
    except np.linalg.LinAlgError:
        return candidates.warps[0]
    return fitted.kriging.warp
