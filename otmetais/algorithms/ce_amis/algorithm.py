"""The public class."""

from typing import Any

import openturns as ot

from ...base.algorithm import ReliabilityAlgorithm
from ...base.run import Run
from ...base.stand_ins import beside, stand_in
from ...events.processes import NO_REST
from ...running.budget import DEFAULT_BUDGET
from ...support import checks
from .adaptive import AdaptiveSampler
from .published import PublishedSampler
from .result import EllipticalCEAMISResult
from .sampler import Sampler

_MOST_ENTRIES = 30_000_000  # coordinates of the runs, which are all kept


class EllipticalCEAMIS(ReliabilityAlgorithm):
    """Hundreds of inputs and several failure regions, with no surrogate.

    A search finds one point in each failure region, with the model's analytic gradient if it has one and
    finite differences if not. Each region is then sampled with a radial law times a von Mises-Fisher law,
    both learnt by cross-entropy. It takes thousands of calls, but their number hardly grows with the
    number of inputs or the rarity of failure.

    The default block size is 100. The default budget is 100,000 calls; above 300 inputs it is 30 million
    over their number, or over half that of the outputs, to bound the memory.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    ReliabilityAlgorithm : The shared settings.
    EllipticalCEAMISResult
    """

    _result_class = EllipticalCEAMISResult
    _normal_space = False
    _process_rest = NO_REST

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self.setBlockSize(100)
        width = max(self._design_points.shape[1], len(self._read().output_names) // 2)
        self._maximum_calls = min(DEFAULT_BUDGET, _MOST_ENTRIES // width)
        self._search_function: ot.Function | None = None
        self._variant = "default"

    def setSearchFunction(self, function: Any) -> None:
        """Search for the regions on this smooth stand-in for the model, which has its inputs and outputs.

        The estimate still comes from the model alone. The stand-in's calls are counted apart.
        """
        stand_in(self._read(), function := ot.Function(function), "search function")
        self._search_function = function

    def getSearchFunction(self) -> ot.Function | None:
        """The stand-in for the search, or None."""
        return self._search_function

    def setVariant(self, variant: str) -> None:
        """Choose ``"default"`` or ``"published"``.

        The published method finds the regions one by one with bulges and cones, gives each stages of
        1,000 runs, and does not learn the radius.
        """
        self._variant = checks.choice(variant, "variant", ("default", "published"))

    def getVariant(self) -> str:
        """The variant of the method."""
        return self._variant

    def _solver(self, run: Run) -> Sampler:
        if self._search_function is not None:
            run.coarse = None
        function, guide = self._search_function or self._low_fidelity_model, run.limit_state
        if function is not None:
            guide = beside(guide, stand_in(guide.problem, function, "search function"))
            run.coarse = run.coarse and guide
        return (PublishedSampler if self._variant == "published" else AdaptiveSampler)(run, guide)
