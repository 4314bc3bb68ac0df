"""What the default and the published sampling have in common."""

import numpy as np
from scipy import spatial

from ...base.study import Study
from ...bridge.arrays import Array
from ...results.regions import describe_regions
from ...running.limit_state import LimitState
from ...sampling.amis import AMISSample, DirectionalMixture
from ...sampling.estimate import Estimate, SampleDetails
from ...sampling.population import Population
from .ce_amis_estimate import CEAMISEstimate

LEAST_CALLS = 20

# The size of a stage. Small stages overshoot the target less, and each one costs an adaptation.
_PART_OF_MISSING = 0.7  # of the runs that still seem to be needed
_LEAST_STAGE = 50
_LEAST_STAGE_DIVISOR = 20  # a stage is also at least this part of the sample so far
_LARGEST_FIRST_STAGE = 200  # a later one may be as large as the sample so far

# With a scatter, the weights of the failing runs have a long tail. Under a Pareto tail of index 0.8, those
# that no run has met add up to so many times the largest one seen.
_UNSEEN_WEIGHTS = 5
_RADIUS_WEIGHT = 0.3  # against 1 for the depth towards a region, which says more of whether a point fails


class Sampler:
    """The state of one analysis by CE-AMIS.

    ``guide`` is the limit state that the search for regions runs on: the model's own, or a search function's.
    """

    def __init__(self, study: Study, guide: LimitState) -> None:
        study.budget.require_at_least(LEAST_CALLS)
        self.study = study
        self.guide = guide
        self.standard_distribution = study.limit_state.space.standard_distribution
        self.sample = AMISSample(self.standard_distribution.dimension)
        self.restart = False  # whether the next stage begins a new estimator
        self.mixture: DirectionalMixture | None = None
        self.points: list[Array | None] = []  # for each component, the point that the search found

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""
        raise NotImplementedError

    def draw(self, mixture: DirectionalMixture, size: int) -> Array:
        """Run one stage on the model, and return its values of g. If it is cut short, finished runs count."""
        limit_state = self.study.limit_state
        self.study.budget.require_calls()
        directions, scores = mixture.sample(limit_state.scheduler.whole_blocks(size), self.study.rng)
        points = self.standard_distribution.radius(scores)[:, None] * directions
        first_row = limit_state.runner.size
        try:
            limit_state.g_values(points)
        finally:
            values = self._finished_values(first_row, mixture, points)
            count = len(values)
            if count:
                if self.restart:
                    self.sample = AMISSample(self.standard_distribution.dimension)
                    self.restart = False
                self.sample.weight = limit_state.problem.weight
                self.sample.add(mixture, directions[:count], scores[:count], values, first_row)
                self.study.report(*self.estimate())
        return values

    def estimate(self) -> tuple[float, float]:
        """Return the failure probability and its variance."""
        probability, variance = self.sample.estimate()
        return probability, variance + unseen_scatter_variance(self.study.limit_state, self.sample.masses)

    def next_size(self) -> int:
        """Return the size of the next stage: most of what the target still seems to need."""
        probability, variance = self.estimate()
        wanted = self.study.target.variance(probability)
        size = len(self.sample)
        missing = size * (variance / wanted - 1) if wanted > 0 else np.inf
        least = max(_LEAST_STAGE, size / _LEAST_STAGE_DIVISOR)
        return int(np.clip(_PART_OF_MISSING * missing, least, max(_LARGEST_FIRST_STAGE, size)))

    def _finished_values(self, first_row: int, mixture: DirectionalMixture, points: Array) -> Array:
        """Return g at the runs of a stage that finished before any failure that ends the study."""
        limit_state = self.study.limit_state
        problem = limit_state.problem
        outputs = limit_state.runner.runs()[1][first_row:]
        count = np.append(problem.is_failed_run_with_policy("error", outputs), True).argmax()
        outputs = outputs[:count]
        values = limit_state.combine(problem.g_values(outputs))
        return _fill_in(
            values, ~problem.is_failed_run_with_policy("ignore", outputs), mixture, points[:count]
        )

    def conclude(self, quickly: bool) -> Estimate:
        """Return the estimate from the stages that have been run."""
        sample = self.sample
        limit_state = self.study.limit_state
        limit_state.find_rounding(limit_state.runner.runs()[1], range(len(limit_state.problem.conditions)))
        search_calls = 0
        if self.guide is not self.study.limit_state:
            search_calls = self.guide.budget.calls + self.guide.budget.gradient_calls
        if self.mixture is None or len(sample) < 2:
            return CEAMISEstimate(0.0, 0.25, native=True, search_calls=search_calls, regions=[])
        failing = sample.masses > 0
        directions = sample.directions[failing]
        scores = sample.scores[failing]
        population = Population(
            self.standard_distribution.radius(scores)[:, None] * directions,
            sample.masses[failing],
            len(sample),
        )
        regions = (
            describe_regions(self.mixture, self.points, population, self.standard_distribution)
            if failing.any()
            else []
        )
        is_truncated = any(np.isfinite(component.floor) for component in self.mixture.components)
        details = SampleDetails(sample.rows, len(sample) * sample.weights, failing, is_truncated)
        probability, variance = self.estimate()
        return CEAMISEstimate(
            probability,
            variance if failing.any() else 0.25,
            (population,),
            native=True,
            sample=details,
            search_calls=search_calls,
            regions=regions,
        )


def unseen_scatter_variance(limit_state: LimitState, masses: Array) -> float:
    """Return the variance to add for a model with a scatter of its own, given the failing runs' weights.

    Such a model also fails at likelier points than any run has shown, on a draw far in its tail.
    """
    return 0.0 if limit_state.output_noise.is_repeatable else float(_UNSEEN_WEIGHTS * masses.max()) ** 2


def _fill_in(values: Array, known: Array, mixture: DirectionalMixture, points: Array) -> Array:
    """Return the values, with that of its nearest known neighbour for each ignored run.

    Distances are measured in the depth towards each region, and in the radius.
    """
    if known.all() or not known.any():
        return values
    axes = np.array([component.axis for component in mixture.components])
    places = np.column_stack([points @ axes.T, _RADIUS_WEIGHT * np.linalg.norm(points, axis=1)])
    filled = values.copy()
    filled[~known] = values[known][spatial.KDTree(places[known]).query(places[~known])[1]]
    return filled
