"""The stopping rules that check a kriging's own account of its error (theory/kriging)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..bridge.arrays import Generator
from ..estimation.assessment import Assessment
from ..estimation.integrator import Integrator
from ..exploration.jumps import find_suspected_jump
from ..exploration.pole_check import deep_failure_point
from ..running.purposes import DEEP_FAILURE
from ..running.tasks import Request, Task
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from ..surrogate.observation_choices import VALUES
from .step import ESTIMATE_AGAIN, WAIT, Answer, Enrich, Step


@dataclass
class Continuity:
    """Bisects between a safe and a failing run if no run has come near g = 0, to see whether g jumps there.

    A jump that the kriging still cannot model after more runs ends the study, unless the method
    ``bears_jumps``.
    """

    learner: Learner
    bears_jumps: bool = False
    # Iterations before a bisection, while the method's test fails: a small design is near 0 nowhere.
    patience: int = 8
    runs_to_model_jump: int = 60  # a border between two modes is inferred from runs on both sides of it
    _suspicious_steps: int = 0
    # Its condition, and the size of the design when it was found or was last modelled.
    _jump: tuple[int, int] | None = None
    _bisected: set[bytes] = field(default_factory=set)  # the safe ends of earlier bisections

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        if self._jump is not None:
            return self._require_model_of_jump(*self._jump)
        suspect = None
        if not self.learner.is_failed_run.any():
            suspect = find_suspected_jump(self.learner, self._bisected)
        if suspect is None:
            self._suspicious_steps = 0
            return None
        self._suspicious_steps += 1
        if step.reserve and self.learner.limit_state.budget.remaining < 2 * step.reserve:
            return None
        if not step.passes and self._suspicious_steps <= self.patience:
            return Enrich()

        self._bisected.add(suspect.safe.tobytes())
        self._suspicious_steps = 0
        if (yield from suspect.bisect(self.learner)):
            self._jump = suspect.condition, len(self.learner.points)
        return ESTIMATE_AGAIN

    def _require_model_of_jump(self, condition: int, last_size: int) -> Answer:
        fit = self.learner.fits.get(condition)
        is_modelled = fit is not None and (fit.observation_choice != VALUES or fit.chosen.has_jumps())
        if is_modelled or self.bears_jumps:
            self._jump = condition, len(self.learner.points)
            return None
        new_runs = len(self.learner.points) - last_size
        if fit is not None and fit.may_have_modes and new_runs < self.runs_to_model_jump:
            return Enrich()
        raise Halt(Status.FAILURE, "the output jumps across the threshold: use EllipticalCEAMIS or MetaIS")


@dataclass(frozen=True)
class Confirmation:
    """Goes on until the test has passed before and after one more run, which came out about as predicted."""

    learner: Learner
    # In the kriging's standard deviations: a few more calls, against stopping on a test that passed by
    # chance.
    largest_error: float = 1.5

    def review(self, step: Step, may_stop: bool) -> Answer:
        if step.passes >= 2 and self.learner.last_error <= self.largest_error:
            return None
        if step.passes and len(self.learner.limit_state.scheduler.pending_design_points):
            return WAIT
        return Enrich()


@dataclass
class RoundedThreshold:
    """Before stopping, looks for the level of a rounded output that lies on its threshold.

    Only the model can say on which side of the threshold that level falls: 29 times 0.1 is a little over 2.9.
    """

    learner: Learner
    tries: int = 4
    least_probability: float = 0.1  # of that level, in standard deviations of the estimate

    def review(self, step: Step, may_stop: bool) -> Answer:
        if not may_stop or self.tries <= 0:
            return None
        assessment = step.assessment
        limit_state = self.learner.limit_state
        output_noise = limit_state.output_noise
        for index, rounding in output_noise.roundings.items():
            condition = limit_state.problem.conditions[index]
            rows = np.flatnonzero(assessment.posterior.member == index)
            if not len(rows) or not rounding.needs_run_at_threshold(
                condition, condition.compared(self.learner.outputs)
            ):
                continue
            kriging = assessment.surrogate.kriging(index)
            points = assessment.surrogate.embed(assessment.posterior.points[rows])
            distances = np.abs(
                kriging.warp.inverse(kriging.mean(points)) - output_noise.shift(index, condition)
            )
            probability = assessment.population.weights[rows] @ (distances < output_noise.step(index) / 2)
            if probability > self.least_probability * np.sqrt(assessment.variance):
                self.tries -= 1
                return Enrich(points[distances.argmin()][None])
        return None


@dataclass
class PoleCheck:
    """Before stopping, runs a point deep in the failure domain, if the output may turn safe again there."""

    learner: Learner
    rng: Generator
    tries: int = 3
    share: float = 0.03  # of the failure probability, which lies beyond that point

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        spare_calls = self.learner.limit_state.budget.remaining - step.reserve
        if not may_stop or self.tries <= 0 or spare_calls <= 0:
            return None
        point = deep_failure_point(step.assessment, self.share, self.rng)
        if point is None:
            return None
        self.tries -= 1
        yield Request(DEEP_FAILURE, step.assessment.surrogate.embed(point))
        return ESTIMATE_AGAIN


@dataclass(frozen=True)
class FinalPopulation:
    """Goes on unless the test also passes on a new and larger population, which becomes the step's."""

    integrator: Integrator
    test: Callable[[Assessment], bool]

    def review(self, step: Step, may_stop: bool) -> Answer:
        if not may_stop or step.is_waiting:
            return None
        step.assessment = self.integrator.confirm(step.assessment, self.test)
        return None if self.test(step.assessment) else Enrich()
