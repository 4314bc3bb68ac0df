"""What the default and the published sampling have in common."""

import numpy as np

from ..._arrays import Array
from ...model.limit_state import LimitState
from ...sampling.amis import BeamMixture, Pile
from ...sampling.estimate import Estimate
from ...sampling.population import Population
from ..run import Run
from .regions import describe_regions

LEAST_CALLS = 20


class Sampler:
    """``guide`` is the limit state that the search runs on: the model's own, or a smooth stand-in's."""

    def __init__(self, run: Run, guide: LimitState) -> None:
        run.budget.require_at_least(LEAST_CALLS)
        self.run, self.guide, self.law = run, guide, run.limit_state.space.law
        self.pile = Pile(self.law.dimension)
        self.restart = False  # whether the next stage begins a new estimator
        self.mixture: BeamMixture | None = None
        self.points: list[Array | None] = []  # for each beam, the point that the search found

    def solve(self) -> None:
        raise NotImplementedError

    def draw(self, mixture: BeamMixture, size: int) -> Array:
        """One stage on the model, and its values. If it is cut short, its finished runs still count."""
        limit_state, budget = self.run.limit_state, self.run.budget
        budget.require_calls()
        directions, scores = mixture.sample(budget.whole_blocks(size), self.run.rng)
        first = limit_state.runner.size
        try:
            limit_state.margins(self.law.radius(scores)[:, None] * directions)
        finally:
            outputs = limit_state.runner.runs()[1][first:]
            if not limit_state.runner.tolerate_failures:
                outputs = outputs[: np.append(np.isnan(outputs).any(axis=1), True).argmax()]
            values = limit_state.combine(limit_state.problem.margins(outputs))
            if size := len(values):
                self.pile, self.restart = Pile(self.law.dimension) if self.restart else self.pile, False
                self.pile.add(mixture, directions[:size], scores[:size], values, first)
                self.run.report(*self.pile.estimate())
        return values

    def next_size(self) -> int:
        """Most of what the target still seems to need, so that the last stage overshoots little."""
        probability, variance = self.pile.estimate()
        wanted, size = self.run.target.variance(probability), len(self.pile)
        missing = size * (variance / wanted - 1) if wanted > 0 else np.inf
        return int(np.clip(0.7 * missing, max(50, size / 20), max(200, size)))

    def conclude(self, hurried: bool) -> Estimate:
        pile = self.pile
        details = {"search_calls": 0}
        if self.guide is not self.run.limit_state:
            details["search_calls"] = self.guide.budget.calls + self.guide.budget.gradient_calls
        if self.mixture is None or len(pile) < 2:
            return Estimate(0.0, 0.25, details=details, native=True)
        failing = pile.masses > 0
        directions, scores = pile.directions[failing], pile.scores[failing]
        population = Population(
            self.law.radius(scores)[:, None] * directions, pile.masses[failing], len(pile)
        )
        regions = (
            describe_regions(self.mixture, self.points, population, directions, scores)
            if failing.any()
            else []
        )
        sample = {"rows": pile.rows, "weights": len(pile) * pile.weights, "regions": regions}
        sample["truncated"] = any(np.isfinite(beam.floor) for beam in self.mixture.beams)
        probability, variance = pile.estimate()
        return Estimate(
            probability,
            variance if failing.any() else 0.25,
            (population,),
            {**details, **sample},
            native=True,
        )
