"""The stopping rule that searches for failure modes which the surrogate does not know (theory/modes)."""

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..exploration.sought_regions import SOUGHT_SHARE, FlatRegions, NarrowRegions
from ..exploration.wide_search import safe_runs_of, search_points
from ..running.purposes import MODE_SEARCH
from ..running.target import Target
from ..running.tasks import Request, Task
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, Answer, Step

# The number of random runs that must come out safe. More take calls, and find modes that show less often.
_RUNS = 22
_RUNS_PER_INPUT = 5  # with few inputs, fewer runs do
# The more modes an output has shown, the likelier it is to have another one. So it gets more runs.
_RUNS_PER_MODE = 18
_RUNS_WITH_SEVERAL_MODES = 44, 110  # the least and the most
_RUNS_PER_INPUT_WITH_SEVERAL_MODES = 24
_SETTLING_STEPS = 6  # in a row with several modes, before those runs are made early
_SHARE_OF_DESIGN = 0.2  # a long study can afford this share of its runs
# An output with several modes often has small ones that no run meets. This is the standard deviation that the
# error bar allows for them, as a share of the estimate. For a tighter target, the search is made longer.
_UNSEEN_SHARE = 0.03
_UNSEEN_PART_OF_TARGET = 0.6
_LARGEST_LENGTHENING = 4
_LEAST_POWER = 0.985  # under it, the search goes on
_MOST_RUNS_FOR_POWER = 12  # that one batch adds to its random runs
_COMPLETE_SHARE = 0.75  # of its runs; with fewer, the study has not converged
# The search begins once the kriging's coefficient of variation is under this. Its runs then help the
# enrichment too.
_ROUGH_VARIATION = 0.5


class ModeSearch:
    """Runs far random points that the surrogate predicts to be safe. They all join the design.

    The regions that it looks for are measured against the estimate, or against ``probability`` if that is
    given. A study that searches at several designs gives each search its ``share`` of the runs.
    """

    def __init__(
        self,
        learner: Learner,
        rng: Generator,
        target: Target,
        probability: float | None = None,
        share: float = 1.0,
    ) -> None:
        self._learner = learner
        self._rng = rng
        self._target = target
        self._probability = probability
        self._share = share
        self._run_count = 0
        self._given_runs = 0  # far safe runs that the design had before, which take the place of new ones
        self._needed_runs: float = _RUNS
        self._has_no_safe_draws = False
        self._steps_with_modes = 0  # in a row
        self.safe_points: list[Array] = []  # of the search's runs, before any discrete input is rounded

    @property
    def is_complete(self) -> bool:
        """Whether the budget has paid for most of the runs that the search needs."""
        runs = self._run_count + self._given_runs
        return self._has_no_safe_draws or runs >= _COMPLETE_SHARE * self._needed_runs

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        limit_state = self._learner.limit_state
        surrogate = step.assessment.surrogate
        self._steps_with_modes = self._steps_with_modes + 1 if surrogate.has_failure_modes else 0
        has_modes = self._steps_with_modes > (0 if may_stop else _SETTLING_STEPS)
        self._needed_runs = self._share * self._runs_for(step.assessment, has_modes)
        wanted = round(max(self._needed_runs, self._share * _SHARE_OF_DESIGN * surrogate.size))
        spare_calls = limit_state.budget.remaining - step.reserve
        if not may_stop and not self._starts_early(step.assessment, wanted, spare_calls):
            return None

        points = self._choose_points(step.assessment, wanted, spare_calls)
        if not len(points):
            return None
        runs = yield Request(MODE_SEARCH, points, surrogate.embed)
        self._run_count += len(runs.points)
        problem = limit_state.problem
        g_values = problem.g_values(runs.outputs)
        is_safe = ~problem.failed(g_values) & ~problem.is_failed_run_with_policy("ignore", g_values)
        self.safe_points += list(runs.chosen[is_safe])
        return ESTIMATE_AGAIN

    def objection(self, assessment: Assessment) -> Halt | None:
        """Return the reason why the study has not converged, if the budget has cut the search short."""
        return None if self.is_complete else search_cut_short()

    def unseen_variance(self, assessment: Assessment) -> float:
        """Return the variance that the estimate gets for small modes which the search may have missed."""
        if not assessment.surrogate.has_failure_modes:
            return 0.0
        return (self._unseen_share(assessment) * assessment.probability) ** 2

    def _unseen_share(self, assessment: Assessment) -> float:
        target_error = np.sqrt(self._target.variance(assessment.probability))
        if not target_error or not assessment.probability:
            return _UNSEEN_SHARE
        return min(_UNSEEN_SHARE, _UNSEEN_PART_OF_TARGET * target_error / assessment.probability)

    def _runs_for(self, assessment: Assessment, has_modes: bool) -> float:
        """Return the number of safe runs that a whole search needs."""
        dimension = assessment.surrogate.dimension
        if not has_modes:
            return min(_RUNS, _RUNS_PER_INPUT * dimension)
        lengthening = min(_UNSEEN_SHARE / self._unseen_share(assessment), _LARGEST_LENGTHENING)
        runs = np.clip(_RUNS_PER_MODE * assessment.surrogate.mode_count, *_RUNS_WITH_SEVERAL_MODES)
        return min(lengthening * runs, _RUNS_PER_INPUT_WITH_SEVERAL_MODES * dimension)

    def _missing_runs(self, wanted: int) -> int:
        return max(wanted - len(self.safe_points) - self._given_runs, 0)

    def _starts_early(self, assessment: Assessment, wanted: int, spare_calls: int) -> bool:
        """Return whether many runs are missing, and the estimate is roughly known or the budget is short."""
        missing = self._missing_runs(wanted)
        if missing <= (1 - _COMPLETE_SHARE) * wanted or not self._learner.has_failure:
            return False
        largest_variance = (_ROUGH_VARIATION * assessment.probability) ** 2
        is_roughly_known = assessment.predicts_failure and assessment.kriging_variance < largest_variance
        return is_roughly_known or spare_calls < 2 * missing

    def _choose_points(self, assessment: Assessment, wanted: int, spare_calls: int) -> Array:
        """Return the next points, or none if the search has nearly all its runs, and its power."""
        surrogate = assessment.surrogate
        probability = self._probability or assessment.least_prior_probability
        flat = FlatRegions.held_safe(surrogate, SOUGHT_SHARE * probability, self._rng)
        safe_runs = safe_runs_of(surrogate, self.safe_points)
        lacks_power = flat.power_of(safe_runs) < _LEAST_POWER
        if not self._run_count and not lacks_power:  # as when the design is that of an earlier study
            self._given_runs = int(flat.contain(safe_runs).any(axis=0).sum())

        missing = self._missing_runs(wanted)
        most = missing + _MOST_RUNS_FOR_POWER if self._share == 1 else missing
        # Some runs fail, and others take their place, but not without end.
        most = min(most, spare_calls, 2 * max(wanted, _RUNS) - self._run_count)
        if most <= 0 or (missing <= wanted // 10 and not lacks_power):
            return safe_runs[:0]
        # Beside a known limit state, only the larger ones reach into the safe domain.
        narrow = NarrowRegions.held_safe(surrogate, SOUGHT_SHARE * probability, self._rng, 1 / SOUGHT_SHARE)
        points = search_points(surrogate, (flat, narrow), safe_runs, (missing, most), self._rng)
        self._has_no_safe_draws = not len(points)
        return points


def search_cut_short() -> Halt:
    """Return the reason why a study without a search has not converged."""
    return Halt(
        Status.MAXIMUMCALLS,
        "the budget left too few runs to search for other failure modes: raise setMaximumCallsNumber()",
    )
