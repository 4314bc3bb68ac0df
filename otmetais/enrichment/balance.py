"""The population of Vb-AGP, which grows whenever it is the larger source of error."""

from collections.abc import Callable

from .._arrays import Generator
from ..kriging.surrogate import Surrogate
from ..model.target import Target
from ..sampling.adaptation import adapt_mixture
from ..sampling.nais import adapt_kernels
from ..sampling.proposals import Proposal
from .assessment import Assessment
from .monte_carlo import MonteCarloSurvey
from .survey import Survey

_AFFORDABLE_DRAWS = 500_000
_KERNEL_DIMENSION = 10
_LARGE_DESIGN = 100


class BalancedSurvey(Survey):
    """Hands the work to a Monte Carlo or an adapted survey; ``sampler`` says which had it last."""

    def __init__(
        self, target: Target, rng: Generator, share: float, check_clock: Callable[[], None], choice: str
    ) -> None:
        super().__init__(target, rng, self._adapt_proposal, check_clock)
        self.share, self._choice = share, choice
        self._plain = MonteCarloSurvey(target, rng, share, check_clock)
        self._adapted = Survey(target, rng, self._adapt_proposal, check_clock)
        self._adapted.share = share
        self._current: Survey = self._adapted if choice == "nais" else self._plain
        self._kernels = True

    @property
    def sampler(self) -> str:
        return (
            "monte-carlo" if self._current is self._plain else "nais" if self._kernels else "gaussian-mixture"
        )

    def assess(self, surrogate: Surrogate) -> Assessment:
        assessment = self._current.assess(surrogate)
        if self._choice == "auto" and (chosen := self._cheaper(assessment)) is not self._current:
            self._current, assessment = chosen, chosen.assess(surrogate)
        if self._current is self._adapted and surrogate.size > _LARGE_DESIGN:
            return assessment  # it is drawn anew after each growth, which is too slow here: grow at the end
        return self._current.balance(assessment)

    def settle(self, surrogate: Surrogate) -> Assessment:
        return self._current.settle(surrogate)

    def wind_up(self, surrogate: Surrogate, effort: float = 1.0) -> Assessment:
        return self._current.wind_up(surrogate, effort)

    def require_reach(self, assessment: Assessment) -> None:
        self._current.require_reach(assessment)

    def _cheaper(self, assessment: Assessment) -> Survey:
        probability = assessment.probability
        wanted = self.share * self.target.variance(probability) or (0.007 * probability) ** 2
        affordable = _AFFORDABLE_DRAWS / max(1, assessment.surrogate.size / 100)
        return self._plain if probability * (1 - probability) < affordable * wanted else self._adapted

    def _adapt_proposal(self, surrogate: Surrogate, rng: Generator) -> Proposal:
        self._kernels = self._choice == "nais" or surrogate.dimension <= _KERNEL_DIMENSION
        return (adapt_kernels if self._kernels else adapt_mixture)(surrogate, rng)
