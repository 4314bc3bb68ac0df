"""The base class of enrichment criteria."""

from typing import Any

import openturns as ot

from ..bridge.arrays import Array, Generator, new_generator, to_sample
from ..estimation.goal import SamplingGoal
from ..estimation.importance import ImportanceIntegrator
from ..events.reader import read_event
from ..inputs.space_selection import checked_space
from ..kriging.fit import KrigingSettings
from ..running.budget import Budget
from ..running.limit_state import LimitState
from ..running.target import Target
from ..storage.pickling import Stored
from ..support import checks
from ..surrogate.given_design import read_design
from ..surrogate.learner import Learner
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from ..tables.event_names import require_consistent_names
from .selection import (
    SHORTLIST,
    Candidates,
    Thinning,
    by_score,
    choose_greedily,
    shortlist_by_misclassification,
    thin_light_points,
)

_CANDIDATES_PER_POINT = 3  # at least, so that a large batch still has a choice


class Criterion(Stored):
    """Says where the model should run next. Subclass it and write :meth:`computeScores`.

    Batches, weighted populations and every kriging algorithm then work with it.

    Examples
    --------
    >>> class StraddleCriterion(otmetais.Criterion):
    ...     def computeScores(self, candidates):
    ...         return 2 * candidates.standardDeviation - abs(candidates.mean)
    """

    _pointwise = False  # True if the score needs no covariance, so that the whole population can be scored

    def computeScores(self, candidates: Candidates) -> Array:
        """Return one score for each of the :class:`Candidates`. The model runs where it is largest."""
        raise NotImplementedError(f"{type(self).__name__} must define computeScores(candidates)")

    def computeNextPoints(self, event: Any, inputSample: Any, outputSample: Any, size: int = 1) -> ot.Sample:
        """Return the points at which to run the model next, given the runs so far. The model is not called.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            The event. Its function is a placeholder that only needs the right dimensions.
        inputSample, outputSample : 2-d sequence of float
            The runs so far, in physical space.
        size : int
            The number of points wanted.
        """
        size = checks.integer(size, "size")
        problem = read_event(event)
        require_consistent_names(problem)
        space = checked_space(problem.inputs, problem.input_names)
        rng = new_generator()
        inputs, outputs = read_design(problem, space, inputSample, outputSample)
        if outputs is None:
            raise ValueError("outputSample is needed: computeNextPoints does not run the model")
        learner = Learner(LimitState(problem, space, Budget(0)), KrigingSettings())
        learner.absorb(space.to_standard(inputs), outputs)
        assessment = ImportanceIntegrator(SamplingGoal(Target(0.0)), rng).assess(learner.surrogate)
        weights = assessment.population.weights
        none_pending = inputs[:0]
        points = self._select(assessment.surrogate, assessment.posterior, weights, size, rng, none_pending)
        return to_sample(space.to_physical(points), space.names)

    def _is_like(self, other: "Criterion") -> bool:
        """Return whether the other criterion has the same class and settings."""
        return type(self) is type(other) and vars(self) == vars(other)

    def _batch_size(self, dimension: int) -> int:
        """Return the least number of points that the criterion wants to add at a time."""
        return 1

    def _select(
        self,
        surrogate: Surrogate,
        posterior: Posterior,
        weights: Array,
        size: int,
        rng: Generator,
        pending: Array,
        thinning: Thinning = thin_light_points,
    ) -> Array:
        """Return up to ``size`` distinct points of a weighted population, whose prediction is ``posterior``.

        A shortlist is made first, and the batch is chosen from that. ``pending`` holds the points whose runs
        have started and not finished.
        """
        count = max(SHORTLIST, _CANDIDATES_PER_POINT * size)
        if self._pointwise:
            rows, weights = by_score(self.computeScores, posterior, weights, count, rng, thinning)
        else:
            rows, weights = shortlist_by_misclassification(posterior, weights, count, rng)
        is_new = surrogate.is_new(posterior.points[rows], pending)
        if is_new.any():
            rows = rows[is_new]
            weights = weights[is_new]
        shortlist = posterior[rows]
        chosen = choose_greedily(self.computeScores, surrogate, shortlist, weights, size, pending)
        return shortlist.points[chosen]

    def __repr__(self) -> str:
        settings = (f"{name.lstrip('_')}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(settings)})"
