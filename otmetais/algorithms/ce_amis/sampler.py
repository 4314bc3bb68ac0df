"""What the default and the published sampling have in common."""

import numpy as np
from scipy import spatial

from ...base.run import Run
from ...bridge.arrays import Array
from ...results.regions import describe_regions
from ...running.limit_state import LimitState
from ...sampling.amis import AMISSample, DirectionalMixture
from ...sampling.estimate import Estimate, SampleDetails
from ...sampling.population import Population
from .ce_amis_estimate import CEAMISEstimate

LEAST_CALLS = 20
# A stage takes this part of the runs that seem to be missing; at least so many, or a twentieth of the sample;
# at most as many as the sample. Small stages overshoot less, and each costs an adaptation.
_STRIDE, _LEAST_STAGE, _STAGES, _FIRST_STAGE = 0.7, 50, 20, 200
_RADIUS_WEIGHT = 0.3  # against 1 for the depth towards a region, which says more of whether a point fails


class Sampler:
    """``guide`` is the limit state that the search runs on: the model's own, or a smooth stand-in's."""

    def __init__(self, run: Run, guide: LimitState) -> None:
        run.budget.require_at_least(LEAST_CALLS)
        self.run, self.guide, self.law = run, guide, run.limit_state.space.law
        self.sample = AMISSample(self.law.dimension)
        self.restart = False  # whether the next stage begins a new estimator
        self.mixture: DirectionalMixture | None = None
        self.points: list[Array | None] = []  # for each component, the point that the search found

    def solve(self) -> None:
        raise NotImplementedError

    def draw(self, mixture: DirectionalMixture, size: int) -> Array:
        """One stage on the model, and its values. If it is cut short, its finished runs still count."""
        limit_state, budget = self.run.limit_state, self.run.budget
        budget.require_calls()
        directions, scores = mixture.sample(budget.whole_blocks(size), self.run.rng)
        first, points = limit_state.runner.size, self.law.radius(scores)[:, None] * directions
        try:
            limit_state.margins(points)
        finally:
            outputs, problem = limit_state.runner.runs()[1][first:], limit_state.problem
            outputs = outputs[: np.append(problem.falls_under("error", outputs), True).argmax()]
            values = limit_state.combine(problem.margins(outputs))
            values = _fill_in(values, ~problem.falls_under("ignore", outputs), mixture, points[: len(values)])
            if size := len(values):
                self.sample = AMISSample(self.law.dimension) if self.restart else self.sample
                self.restart = False
                self.sample.weight = limit_state.problem.weight
                self.sample.add(mixture, directions[:size], scores[:size], values, first)
                self.run.report(*self.sample.estimate())
        return values

    def next_size(self) -> int:
        """Most of what the target still seems to need, so that the last stage overshoots little."""
        probability, variance = self.sample.estimate()
        wanted, size = self.run.target.variance(probability), len(self.sample)
        missing = size * (variance / wanted - 1) if wanted > 0 else np.inf
        return int(np.clip(_STRIDE * missing, max(_LEAST_STAGE, size / _STAGES), max(_FIRST_STAGE, size)))

    def conclude(self, quickly: bool) -> Estimate:
        sample, limit_state = self.sample, self.run.limit_state
        limit_state.find_rounding(limit_state.runner.runs()[1], range(len(limit_state.problem.conditions)))
        search_calls = 0
        if self.guide is not self.run.limit_state:
            search_calls = self.guide.budget.calls + self.guide.budget.gradient_calls
        if self.mixture is None or len(sample) < 2:
            return CEAMISEstimate(0.0, 0.25, native=True, search_calls=search_calls, regions=[])
        failing = sample.masses > 0
        directions, scores = sample.directions[failing], sample.scores[failing]
        population = Population(
            self.law.radius(scores)[:, None] * directions, sample.masses[failing], len(sample)
        )
        regions = describe_regions(self.mixture, self.points, population, self.law) if failing.any() else []
        is_truncated = any(np.isfinite(component.floor) for component in self.mixture.components)
        details = SampleDetails(sample.rows, len(sample) * sample.weights, failing, is_truncated)
        probability, variance = sample.estimate()
        return CEAMISEstimate(
            probability,
            variance if failing.any() else 0.25,
            (population,),
            native=True,
            sample=details,
            search_calls=search_calls,
            regions=regions,
        )


def _fill_in(values: Array, known: Array, mixture: DirectionalMixture, points: Array) -> Array:
    """Give each ignored run the value of its nearest neighbour in depth towards each region, and radius."""
    if known.all() or not known.any():
        return values
    axes = np.array([component.axis for component in mixture.components])
    places = np.column_stack([points @ axes.T, _RADIUS_WEIGHT * np.linalg.norm(points, axis=1)])
    filled = values.copy()
    filled[~known] = values[known][spatial.KDTree(places[known]).query(places[~known])[1]]
    return filled
