"""The probability at any place of the box, from one kriging and one correction (theory/design, "Curves")."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...base.kriging_analysis import failing_population
from ...bridge.arrays import Array, Generator
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...running.target import Target
from ...sampling.estimate import Estimate
from ...storage.pickling import Stored
from ...support import periodic_callback
from ...surrogate.surrogate import Surrogate
from ..common_space import InputFamily
from ..family import LOOSE_VARIATION
from ..requirement import Requirement

SAMPLING_SHARE = 1 / 9  # the fraction of the target variance that sampling on the kriging may take
# For a probability p near 1, the target error is relative to 1 - p, but not to less than this.
_LEAST_SAFE_PROBABILITY = 0.25
_LEAST_DRAWS = 12_000  # for one place, however slow the surrogate is
# The search for the least or the greatest probability.
_STARTS = 2
_LEAST_START_DISTANCE = 0.3  # between two starts, in the unit cube
_ROUNDS = 3  # from each start; each draws a new sample and calls SLSQP
_DRAWS = 4000  # the size of that sample
_STEP = 2e-3  # of SLSQP's finite differences, in the unit cube
_LOWEST_LEVEL = 1e-16  # of the quantile of g that SLSQP follows
_HIGHEST_LEVEL = 0.7


@dataclass(frozen=True)
class Precision(Stored):
    """The target precision: a coefficient of ``variation``, or a standard ``standard_deviation``. 0 turns
    either off.

    Under the ``minimum`` probability, the target error stays what it is at that minimum.
    """

    variation: float
    standard_deviation: float
    minimum: float

    @property
    def has_target(self) -> bool:
        return bool(self.variation or self.standard_deviation)

    def error(self, probability: float) -> float:
        """Return the target error: the standard deviation to reach for an estimate of this probability."""
        scale = max(probability, self.minimum) * max(1 - probability, _LEAST_SAFE_PROBABILITY)
        return max(self._working_variation * scale, self.standard_deviation)

    def is_met(self, estimate: Estimate) -> bool:
        """Return whether the estimate is as precise as the user asked."""
        scale = max(estimate.probability, self.minimum)
        return Target(self.variation, self.standard_deviation).met(scale, estimate.variance)

    def integrator(self, rng: Generator) -> ImportanceIntegrator:
        """Return a new integrator for the probability at one place."""
        # It aims at half the error, since sampling is cheap and its noise would show in a curve.
        target = Target(self._working_variation / 2, self.error(0.0))
        return ImportanceIntegrator(SamplingGoal(target, SAMPLING_SHARE, is_corrected=True), rng)

    @property
    def _working_variation(self) -> float:
        """The coefficient of variation that sizes the samples, even if the study has no target."""
        return self.variation if self.has_target else LOOSE_VARIATION


class _LocalExtreme(NamedTuple):
    """Where a local search for the least or greatest probability ended."""

    probability: float
    place: Array


@dataclass(frozen=True)
class ProbabilityFunction(Stored):
    """The failure probability as a function of the place. It runs no model.

    The correction by true runs is one ``shift`` for the whole box, with its ``variance``, in units of the
    target error at each place. Every sample is drawn from the same ``seed``.
    """

    inputs: InputFamily
    surrogate: Surrogate
    precision: Precision
    seed: int
    shift: float = 0.0
    variance: float = 0.0

    def estimate(self, place: Array, with_few_draws: bool = False) -> Estimate:
        """Return the corrected estimate at ``place``, the same at every call.

        With ``with_few_draws``, it uses few draws, and is faster and less precise.
        """
        surrogate = self._surrogate_at(place)
        integrator = self.precision.integrator(np.random.default_rng(self.seed))
        if with_few_draws:
            return self._corrected(integrator.assess(surrogate))
        return self._corrected(integrator.assess_within(surrogate, least_draws=_LEAST_DRAWS))

    def parts(self, place: Array) -> tuple[float, float]:
        """Return a quick estimate at ``place``, and its standard deviation without the error of sampling."""
        assessment = self.precision.integrator(np.random.default_rng(self.seed)).assess(
            self._surrogate_at(place)
        )
        estimate = self._corrected(assessment)
        return estimate.probability, float(np.sqrt(max(estimate.variance - assessment.sampling_variance, 0)))

    def extreme(self, sign: int, places: Array, probabilities: Array) -> Array:
        """Return the place of the greatest probability if ``sign`` is 1, and of the least if it is -1.

        The search starts from the best of the ``places`` that lie apart, given their ``probabilities``.
        """
        starts: list[Array] = []
        for place in places[np.argsort(-sign * probabilities, kind="stable")]:
            is_apart = all(np.abs(place - start).max() > _LEAST_START_DISTANCE for start in starts)
            if is_apart and len(starts) < _STARTS:
                starts.append(place)
        extremes = [self._local_extreme(sign, start) for start in starts]
        return max(extremes, key=lambda extreme: sign * extreme.probability).place

    def _surrogate_at(self, place: Array) -> Surrogate:
        """Return the surrogate as a function on the standard space of the inputs at ``place``."""
        return replace(self.surrogate, embedding=self.inputs.view(place))

    def _corrected(self, assessment: Assessment) -> Estimate:
        """Return the estimate of an assessment, with the shift and its variance added."""
        uncorrected = assessment.probability
        # The correction fades as the probability nears 1, and under the minimum probability.
        unit = self.precision.error(uncorrected) * min(1, (1 - uncorrected) / _LEAST_SAFE_PROBABILITY)
        shift = self.shift * unit * min(1, uncorrected / self.precision.minimum)
        probability = float(np.clip(uncorrected + shift, uncorrected / 10, 1))
        failing = failing_population(assessment, np.random.default_rng(self.seed))
        ratio = probability / uncorrected if uncorrected else 1.0
        terms = (failing.times(ratio), assessment.paths)
        variance = assessment.variance + self.variance * unit**2
        return Estimate(probability, variance, terms, surrogate=assessment.surrogate)

    def _local_extreme(self, sign: int, place: Array) -> _LocalExtreme:
        """Search from ``place`` for a greater probability if ``sign`` is 1, and a lesser one if it is -1.

        Each round follows the quantile of g at the present probability. Where that quantile is negative, the
        probability is greater.
        """
        rng = np.random.default_rng(self.seed)
        for rounds_done in range(_ROUNDS + 1):
            integrator = self.precision.integrator(rng)
            probability = integrator.assess(self._surrogate_at(place)).probability
            if rounds_done == _ROUNDS:
                break
            level = float(np.clip(probability, _LOWEST_LEVEL, _HIGHEST_LEVEL))
            requirement = Requirement.draw(self.surrogate, level, integrator.proposal, _DRAWS, rng)
            better = self._follow_quantile(sign, requirement, place)
            if better is None:
                break
            place = better
        return _LocalExtreme(probability, place)

    def _follow_quantile(self, sign: int, requirement: Requirement, start: Array) -> Array | None:
        """Minimise ``sign`` times the requirement's quantile. Return the place, or None if none is better."""

        def loss(place: Array) -> float:
            periodic_callback.call_if_due()
            return sign * requirement.index_surplus(self.inputs.view(place))

        options = {"eps": _STEP, "ftol": 1e-4, "maxiter": 15}
        bounds = [(0, 1)] * len(start)
        end = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, options=options).x.clip(0, 1)
        has_moved = np.abs(end - start).max() > _STEP
        if not (has_moved and loss(end) < loss(start)):
            return None
        is_on_bound = np.abs(end - end.round()) < 1e-6
        return np.where(is_on_bound, end.round(), end)
