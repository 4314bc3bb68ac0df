"""The probability at any place of the box, from one kriging and one correction (theory/design, "Curves")."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ...base.kriging_solver import failing_population
from ...bridge.arrays import Array, Generator
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...running.target import Target
from ...sampling.estimate import Estimate
from ...storage.pickling import Stored
from ...support import pulse
from ...surrogate.surrogate import Surrogate
from ..common_space import Inputs
from ..family import LOOSE_VARIATION
from ..requirement import Requirement

SAMPLING_SHARE = 1 / 9  # of the variance aimed at
_LEAST_SAFE = 0.25  # near 1, the error is measured against the safe side's probability, down to this one
# The search for a bound: its starts, its rounds from each, its sample, and its step in the unit cube.
_STARTS, _ROUNDS, _DRAWS, _STEP = 2, 3, 4000, 2e-3
_APART = 0.3  # starts, in the unit cube
_LEVELS = 1e-16, 0.7  # between which a margin has a quantile to follow


@dataclass(frozen=True)
class Precision(Stored):
    """The target, which is relative only down to a ``minimum`` probability."""

    variation: float
    deviation: float
    minimum: float

    @property
    def has_target(self) -> bool:
        return bool(self.variation or self.deviation)

    def error(self, probability: float) -> float:
        """The deviation aimed at."""
        variation = self.variation if self.has_target else LOOSE_VARIATION
        scale = max(probability, self.minimum) * max(1 - probability, _LEAST_SAFE)
        return max(variation * scale, self.deviation)

    def is_met(self, estimate: Estimate) -> bool:
        scale = max(estimate.probability, self.minimum)
        return Target(self.variation, self.deviation).met(scale, estimate.variance)

    def integrator(self, rng: Generator) -> ImportanceIntegrator:
        variation = self.variation if self.has_target else LOOSE_VARIATION
        target = Target(variation / 2, self.error(0.0))  # sampling is cheap, and a curve shows its noise
        return ImportanceIntegrator(SamplingGoal(target, SAMPLING_SHARE, is_corrected=True), rng)


@dataclass(frozen=True)
class Response(Stored):
    """The true runs' correction is a ``shift``, with its ``variance``, in units of the error aimed at."""

    inputs: Inputs
    surrogate: Surrogate
    precision: Precision
    seed: int
    shift: float = 0.0
    variance: float = 0.0

    def at(self, place: Array) -> Surrogate:
        return replace(self.surrogate, embedding=self.inputs.view(place))

    def estimate(self, place: Array, is_sketch: bool = False) -> Estimate:
        """The same at every call. A sketch rests on few draws."""
        rng, surrogate = np.random.default_rng(self.seed), self.at(place)
        integrator = self.precision.integrator(rng)
        return self.corrected(
            integrator.assess(surrogate) if is_sketch else integrator.assess_within(surrogate)
        )

    def corrected(self, assessment: Assessment) -> Estimate:
        kriged = assessment.probability
        unit = self.precision.error(kriged) * min(1, (1 - kriged) / _LEAST_SAFE)
        probability = kriged + self.shift * unit * min(1, kriged / self.precision.minimum)
        probability = float(np.clip(probability, kriged / 10, 1))
        failing = failing_population(assessment, np.random.default_rng(self.seed))
        terms = failing.times(probability / kriged if kriged else 1.0), assessment.paths
        variance = assessment.variance + self.variance * unit**2
        return Estimate(probability, variance, terms, surrogate=assessment.surrogate)

    def extreme(self, way: int, places: Array, probabilities: Array) -> Array:
        """Where the probability is greatest (1) or least (-1), starting from the best of some places."""
        starts: list[Array] = []
        for place in places[np.argsort(-way * probabilities, kind="stable")]:
            if len(starts) < _STARTS and all(np.abs(place - other).max() > _APART for other in starts):
                starts.append(place)
        return max((self._climb(way, start) for start in starts), key=lambda pair: way * pair[0])[1]

    def _climb(self, way: int, place: Array) -> tuple[float, Array]:
        """Where the margin's quantile at the present probability is under 0, the probability is greater."""
        rng = np.random.default_rng(self.seed)
        for turn in range(_ROUNDS + 1):
            integrator = self.precision.integrator(rng)
            probability = integrator.assess(self.at(place)).probability
            level = float(np.clip(probability, *_LEVELS))
            one = Requirement.draw(self.surrogate, level, integrator.proposal, _DRAWS, rng)

            def loss(trial: Array, one: Requirement = one) -> float:
                pulse.beat()
                return way * one.reserve(self.inputs.view(trial))

            if turn == _ROUNDS:
                break
            options = {"eps": _STEP, "ftol": 1e-4, "maxiter": 15}
            bounds = [(0, 1)] * len(place)
            found = optimize.minimize(loss, place, method="SLSQP", bounds=bounds, options=options).x.clip(
                0, 1
            )
            if not np.abs(found - place).max() > _STEP or not loss(found) < loss(place):
                break
            place = np.where(np.abs(found - found.round()) < 1e-6, found.round(), found)
        return probability, place
