"""The integrator of Vb-AGP, whose population grows whenever sampling is the larger source of error."""

from collections.abc import Callable

from ..bridge.arrays import Generator
from ..sampling.adaptation import adapt_mixture
from ..sampling.nais import adapt_kernels
from ..sampling.proposals import Proposal
from ..surrogate.surrogate import Surrogate
from .assessment import Assessment
from .goal import SamplingGoal
from .importance import ImportanceIntegrator
from .integrator import MOST_DRAWS, Integrator, PoolIntegrator, Test
from .monte_carlo import MonteCarloIntegrator

# Monte Carlo needs no adaptation, so it is used for as long as it is affordable.
_AFFORDABLE_DRAWS = 500_000
_AFFORDABLE_DESIGN = 100  # on a design larger than this, fewer draws are affordable, in proportion
_MOST_KERNEL_INPUTS = 10  # with more inputs, the kernel densities of NAIS degenerate


class BalancedIntegrator(Integrator):
    """Uses Monte Carlo or importance sampling, and balances the sampling and kriging variances at each step.

    ``choice`` is "monte-carlo", "nais", or "auto" to choose again at each step.
    """

    def __init__(
        self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None], choice: str
    ) -> None:
        super().__init__(goal, rng, check_clock)
        self._choice = choice
        self._monte_carlo = MonteCarloIntegrator(goal, rng, check_clock)
        self._importance = ImportanceIntegrator(goal, rng, check_clock, self._adapt_proposal)
        self._current: PoolIntegrator = self._importance if choice == "nais" else self._monte_carlo
        self._uses_kernels = True

    @property
    def sampler(self) -> str:
        """The name of the sampling method that was used last."""
        if self._current is self._monte_carlo:
            return "monte-carlo"
        return "nais" if self._uses_kernels else "gaussian-mixture"

    def assess(self, surrogate: Surrogate) -> Assessment:
        assessment = self._current.assess(surrogate)
        if self._choice == "auto":
            preferred = self._preferred_integrator(assessment)
            if preferred is not self._current:
                assessment = preferred.assess(surrogate)
                self._current = preferred
        return self._current.balance(assessment)

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        return self._current.assess_finally(surrogate, most_draws, test)

    def require_reach(self, assessment: Assessment) -> None:
        self._current.require_reach(assessment)

    def _preferred_integrator(self, assessment: Assessment) -> PoolIntegrator:
        """Return Monte Carlo if an affordable number of draws meets the goal, else importance sampling."""
        probability = assessment.probability
        wanted_variance = self.goal.share * self.goal.total_variance(probability)
        affordable_draws = _AFFORDABLE_DRAWS / max(1, assessment.surrogate.size / _AFFORDABLE_DESIGN)
        if probability * (1 - probability) < affordable_draws * wanted_variance:
            return self._monte_carlo
        return self._importance

    def _adapt_proposal(self, surrogate: Surrogate, rng: Generator) -> Proposal:
        self._uses_kernels = self._choice == "nais" or surrogate.dimension <= _MOST_KERNEL_INPUTS
        if self._uses_kernels:
            return adapt_kernels(surrogate, rng)
        return adapt_mixture(surrogate, rng)
