"""The stopping rule that finds out whether the model's output is noisy (theory/outputs, "Roughness")."""

from dataclasses import dataclass, field

import numpy as np

from ..bridge.arrays import Array
from ..estimation.assessment import Assessment
from ..running.purposes import NEAR_REPLICATES
from ..running.target import Target
from ..running.tasks import Request, Runs, Task
from ..support.errors import LOOSER_TARGET, Halt, Status
from ..surrogate.learner import Learner
from ..surrogate.roughness import NoiseWatch, SuspectedNoise
from .step import ESTIMATE_AGAIN, Answer, Step

_LEAST_SPARE_CALLS = 10  # the check is made only if so many are left, besides three runs for each worker
# The study goes on while the kriging's whole variance is over so many times the part that will last.
_SETTLED_RATIO = 10


@dataclass(frozen=True)
class NoiseCheck:
    """Runs near-replicates of earlier runs, if the design makes the output look noisy.

    It ends the study if the noise is so far from normal that no number of runs would meet the ``target``.
    """

    learner: Learner
    target: Target
    is_corrected: bool = False
    _watch: NoiseWatch = field(default_factory=NoiseWatch)

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        self._require_normal_noise(step.assessment)
        suspect = self._find_suspect(is_last_look=may_stop)
        if suspect is None:
            return None

        size = self.learner.limit_state.scheduler.least_batch_size
        runs = yield Request(NEAR_REPLICATES, suspect.near_replicates(0, size))
        while (looks_noisy := suspect.is_confirmed(*self._as_seen_by_kriging(runs))) is None:
            runs = yield from _with_more(runs, suspect.near_replicates(len(runs.points), size))
        if looks_noisy:
            runs = yield from _with_more(runs, suspect.mirror_images(runs.points))
            if suspect.is_confirmed_by_mirror_images(*self._as_seen_by_kriging(runs)):
                yield from self._check_repeatability(runs)
                self.learner.is_noisy = True
        self.learner.absorb(runs.points, runs.outputs)
        return ESTIMATE_AGAIN

    def _require_normal_noise(self, assessment: Assessment) -> None:
        wanted = self.target.variance(assessment.probability)
        if not self.learner.is_noisy or not wanted:
            return
        lasting = assessment.probability**2 * assessment.noise_errors.lasting_variance(self.is_corrected)
        if lasting > max(wanted, assessment.kriging_variance / _SETTLED_RATIO):
            raise Halt(
                Status.FAILURE,
                f"the answer rests on a tail of the output's noise, which is not normal: {LOOSER_TARGET}",
            )

    def _find_suspect(self, is_last_look: bool) -> SuspectedNoise | None:
        limit_state = self.learner.limit_state
        least_calls = _LEAST_SPARE_CALLS + 3 * limit_state.scheduler.worker_count
        if not self.learner.may_find_noise or limit_state.budget.remaining < least_calls:
            return None
        given = limit_state.output_noise.given
        fits = {index: fit for index, fit in self.learner.fits.items() if index not in given}
        return self._watch.find_suspect(fits, is_last_look)

    def _as_seen_by_kriging(self, runs: Runs) -> tuple[Array, Array]:
        """Return the points and the limit-state values of some runs, as the design would hold them."""
        limit_state = self.learner.limit_state
        values = self.learner.shift_to_cell_edges(limit_state.problem.g_values(runs.outputs))
        return limit_state.space.snap(runs.points), values

    def _check_repeatability(self, runs: Runs) -> Task[None]:
        """Make the first of these runs that gave a value again, to tell noise from random scatter."""
        row = [int(np.isnan(runs.outputs).any(axis=1).argmin())]
        again = yield Request(NEAR_REPLICATES, runs.points[row])
        self.learner.limit_state.note_repetition(runs.outputs[row], again.outputs)


def _with_more(runs: Runs, points: Array) -> Task[Runs]:
    """Run more near-replicates, and return them together with the earlier ones."""
    more = yield Request(NEAR_REPLICATES, points)
    all_points = np.vstack([runs.points, more.points])
    return Runs(all_points, all_points, np.vstack([runs.outputs, more.outputs]))
