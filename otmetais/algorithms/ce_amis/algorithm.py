"""The public class of elliptical CE-AMIS (cross-entropy adaptive multiple importance sampling)."""

from typing import Any

import openturns as ot

from ...base.algorithm import ReliabilityAlgorithm
from ...base.auxiliary_models import auxiliary_limit_state, on_other_model
from ...base.lifetime_setting import LIFETIME_METHODS
from ...base.study import Study
from ...bridge.printed_forms import has_analytic_gradient
from ...events.processes import NO_RESIDUAL_VARIANCE
from ...running.budget import DEFAULT_BUDGET
from ...support import checks
from .adaptive import AdaptiveSampler
from .conditional import ConditionalSampler
from .published import PublishedSampler
from .result import EllipticalCEAMISResult
from .sampler import Sampler

_MOST_ENTRIES = 30_000_000  # coordinates of all the runs, which stay in memory; it limits the default budget


class EllipticalCEAMIS(ReliabilityAlgorithm):
    """Importance sampling for hundreds of inputs and several failure regions, with no surrogate.

    A search finds one point in each failure region, with the model's analytic gradient if it has one and
    finite differences if not. Each region is then sampled with a radial distribution times a von
    Mises-Fisher distribution of directions, both fitted by cross-entropy. It takes thousands of calls, but
    their number hardly grows with the number of inputs or the rarity of failure.

    The default block size is 100. The default budget is 100,000 calls. To bound the memory, it is at most
    30 million divided by the number of inputs, or by half the number of outputs if that is larger.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    ReliabilityAlgorithm : The shared settings.
    EllipticalCEAMISResult
    """

    _estimates_probability = True
    _result_class = EllipticalCEAMISResult
    _normal_space = False
    _process_residual_variance = NO_RESIDUAL_VARIANCE
    _use_gradient = None  # the function's own gradient, if it has one

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self.setBlockSize(100)
        entries_per_run = max(self._design_points.shape[1], len(self._read().output_names) // 2)
        self._maximum_calls = min(DEFAULT_BUDGET, _MOST_ENTRIES // entries_per_run)
        self._search_function: ot.Function | None = None
        self._variant = "default"

    def setMinimumProbability(self, minimumProbability: Any) -> None:
        """Refused: the sample is drawn for the whole duration. Use a kriging method."""
        if minimumProbability is not None:
            raise ValueError(f"{self.getClassName()} cannot aim at every instant: {LIFETIME_METHODS}")

    def setSearchFunction(self, function: Any) -> None:
        """Search for the regions on this smooth approximation of the model.

        It has the model's inputs and outputs. The estimate still comes from the model alone, and the calls of
        the search function are counted apart. None removes it.
        """
        if function is not None:
            on_other_model(self._read(), function, "search function")
            function = ot.Function(function)
        self._search_function = function

    def getSearchFunction(self) -> ot.Function | None:
        """The approximation of the model that the search runs on, or None."""
        return self._search_function

    def setUseGradient(self, useGradient: bool) -> None:
        """Say whether the search takes the function's own gradient, or finite differences.

        By default it takes the gradient if there is one, outside the budget. With True, a model without one
        is refused, and each gradient counts as one call towards the budget.
        """
        super().setUseGradient(useGradient)

    def getUseGradient(self) -> bool:
        """Whether the search takes the function's own gradient."""
        return self._has_gradient() and self._use_gradient is not False

    def setVariant(self, variant: str) -> None:
        """Choose ``"default"`` or ``"published"``.

        The published method finds the regions one by one with bulges and cones, gives each stages of
        1,000 runs, and does not learn the radius.
        """
        self._variant = checks.choice(variant, "variant", ("default", "published"))

    def getVariant(self) -> str:
        """The variant of the method."""
        return self._variant

    def _stand_in(self) -> ot.Function | None:
        """Return the function that the search runs on, or None if that is the model."""
        return self._low_fidelity_model if self._search_function is None else self._search_function

    def _has_gradient(self) -> bool:
        """Return whether the function that the search runs on has a gradient of its own."""
        function = self._stand_in()
        functions = self._read().functions if function is None else [function]
        return all(map(has_analytic_gradient, functions))

    def _check_settings(self) -> None:
        super()._check_settings()
        self._refuse_with_evidence(
            self._variant != "default", "the published method", 'setVariant("default")'
        )
        self._refuse_with_evidence(
            self._search_function is not None, "a search function", "setSearchFunction(None)"
        )
        if self._search_function is not None and self._low_fidelity_model is not None:
            raise ValueError(
                "the low-fidelity model serves as the search function, so only one can be used: call "
                "setSearchFunction(None), or setLowFidelityModel(None)"
            )
        if self._use_gradient and not self._has_gradient():
            raise ValueError(
                "the search runs on a stand-in that has no gradient of its own: give it one, or call "
                "setUseGradient(False)"
            )

    def _new_analysis(self, study: Study) -> Sampler | ConditionalSampler:
        """Return the state of a new study. Its ``guide`` is the limit state that the search runs on."""
        function = self._stand_in()
        guide = study.limit_state
        if function is not None:
            guide = auxiliary_limit_state(guide, on_other_model(guide.problem, function, "search function"))
        if study.low_fidelity is not None:
            study.low_fidelity = guide
        if self._use_gradient is False:
            study.limit_state.distrust_gradient()
            guide.distrust_gradient()
        if self._evidence:
            return ConditionalSampler(study)
        if self._variant == "published":
            return PublishedSampler(study, guide)
        return AdaptiveSampler(study, guide)
