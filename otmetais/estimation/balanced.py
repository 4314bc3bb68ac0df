"""The population of Vb-AGP, which grows whenever it is the larger source of error."""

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

# Monte Carlo, which needs no adaptation, is kept while it takes no more than this many draws on a design
# of this size, or as much work on a larger one.
_AFFORDABLE_DRAWS, _AFFORDABLE_DESIGN = 500_000, 100
_KERNEL_DIMENSION = 10  # above it, the kernel densities of NAIS degenerate


class BalancedIntegrator(Integrator):
    """Chooses between Monte Carlo and importance sampling; ``sampler`` says which had the work last."""

    def __init__(
        self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None], choice: str
    ) -> None:
        super().__init__(goal, rng, check_clock)
        self._choice = choice
        self._plain = MonteCarloIntegrator(goal, rng, check_clock)
        self._adapted = ImportanceIntegrator(goal, rng, check_clock, self._adapt_proposal)
        self._current: PoolIntegrator = self._adapted if choice == "nais" else self._plain
        self._uses_kernels = True

    @property
    def sampler(self) -> str:
        if self._current is self._plain:
            return "monte-carlo"
        return "nais" if self._uses_kernels else "gaussian-mixture"

    def assess(self, surrogate: Surrogate) -> Assessment:
        assessment = self._current.assess(surrogate)
        if self._choice == "auto" and (chosen := self._cheaper(assessment)) is not self._current:
            self._current, assessment = chosen, chosen.assess(surrogate)
        return self._current.balance(assessment)

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        return self._current.assess_finally(surrogate, most_draws, test)

    def require_reach(self, assessment: Assessment) -> None:
        self._current.require_reach(assessment)

    def _cheaper(self, assessment: Assessment) -> PoolIntegrator:
        probability = assessment.probability
        wanted = self.goal.share * self.goal.total_variance(probability)
        affordable = _AFFORDABLE_DRAWS / max(1, assessment.surrogate.size / _AFFORDABLE_DESIGN)
        return self._plain if probability * (1 - probability) < affordable * wanted else self._adapted

    def _adapt_proposal(self, surrogate: Surrogate, rng: Generator) -> Proposal:
        self._uses_kernels = self._choice == "nais" or surrogate.dimension <= _KERNEL_DIMENSION
        return (adapt_kernels if self._uses_kernels else adapt_mixture)(surrogate, rng)
