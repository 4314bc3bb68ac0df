"""Weighted points on both sides of the limit state, with the derivatives of their margins."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..bridge import interrupts
from ..bridge.arrays import Array, Generator, chunks
from ..events.logic import deciding
from ..events.problem import Problem
from ..kriging.fit import KrigingSettings, fit
from ..running.budget import Budget
from ..sampling.adaptation import adapt_mixture
from ..sampling.population import Population, resample, subsample
from ..sampling.proposals import draw
from ..support.errors import Halt, Status
from ..surrogate.surrogate import Surrogate
from .grain import GOLDEN, Grain
from .slopes import Slopes
from .smoothing import Smoother, bumps
from .source import Source
from .weighted_sample import WeightedSample

LEAST_POINTS = 5
TRUE_POINTS = 20
_NORMAL_STEP = 1e-2
_ROUGH_SLOPES = (
    0.5  # the usual relative gap between the model's slope and the kriging's that only noise explains
)


def _in_blocks(
    size: int, measure: Callable[[Array], Array], budget: Budget
) -> tuple[Array, Array, Halt | None]:
    """``measure`` on ``size`` rows, a block at a time: the rows done, their values, and why not all.

    Blocks are taken evenly from all over the rows, so that those done before Ctrl-C are a fair sample.
    """
    order, parts, halt = np.argsort(np.arange(size) * GOLDEN % 1), [], None
    try:
        for block in chunks(size, budget.block_size):
            parts.append(measure(order[block]))
    except BaseException as error:
        if (halt := interrupts.as_halt(error)) is None:
            raise
    done = order[: sum(map(len, parts))]
    if halt is not None and len(done) < LEAST_POINTS:
        raise halt
    return np.sort(done), np.vstack(parts)[np.argsort(done)], halt


def _spread(population: Population, margins: Array) -> float:
    """That of the margins in the failure domain, or on the safe side if that is the smaller one."""
    failing = margins <= 0
    side = failing if population.mean(failing) <= 0.5 else ~failing
    if len(np.unique(margins[side])) < max(LEAST_POINTS, 0.5 * side.sum()) or side.all():
        raise ValueError(
            "smoothing needs distinct outputs on both sides of the limit state: the sample has too few "
            "failures, no safe run, or comes from a step-like model"
        )
    weights = population.weights[side]
    centred = margins[side] - np.average(margins[side], weights=weights)
    order = np.argsort(np.abs(margins[side]))
    median = np.abs(margins[side])[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
    # A skewed output has a long tail, which says nothing of how fast its density changes at 0.
    return float(min(np.sqrt(np.average(centred**2, weights=weights)), 1.5 * median))


@dataclass
class SampledSurface:
    """From true runs. ``margins`` are in units of ``spread``, and so are the derivatives."""

    problem: Problem
    sample: WeightedSample
    grain: Grain | None
    rng: Generator
    halt: Halt | None = None

    def __post_init__(self) -> None:
        outputs = self.sample._known_outputs()
        ran = np.flatnonzero(~np.isnan(outputs).any(axis=1))
        self.population, self._outputs = self.sample._population()[ran], outputs[ran]
        margins = self.problem.margins(self._outputs)
        if self.grain is not None:
            margins += self.grain.texture.shifts(self.problem.conditions)
            for index, column in enumerate(margins.T):
                column[:] = self.grain.spread_over_cells(index, column, self.population.weights, self.rng)
        scales = np.where(margins.std(axis=0) > 0, margins.std(axis=0), 1.0)
        self._conditions = deciding(self.problem.rule, margins / scales)
        margins = (margins / scales)[np.arange(len(ran)), self._conditions]
        spread = _spread(self.population, margins)
        self.margins, self._units = margins / spread, spread * scales[self._conditions]

    def differentiate(
        self, slopes: Slopes, widest: float, most: int, budget: Budget, rng: Generator
    ) -> Array:
        """Keep the points where a kernel counts, thinning the rest without bias, and differentiate there."""
        importance = self.population.weights * bumps(self.margins, widest * np.array([0.4, 1.0])).sum(axis=1)
        chances = np.minimum(importance * importance.sum() / (0.05 * importance @ importance), 1)
        rows, chances = subsample(importance, min(most, int(chances.sum()) + 1), rng)
        rows, chances = rows[:most], chances[:most] * min(1, most / len(rows))

        def measure(part: Array) -> Array:
            chosen = rows[part]
            return slopes.measure(
                self.population.points[chosen], self._outputs[chosen], self._conditions[chosen]
            )

        done, measured, self.halt = _in_blocks(len(rows), measure, budget)
        rows, chances = rows[done], chances[done] * (len(done) / len(rows))
        self.population, self.margins = self.population[rows].times(1 / chances), self.margins[rows]
        return slopes.in_parameters(self.population.points, measured) / self._units[rows, None]

    def other_errors(self) -> tuple[Array | float, Array | float]:
        return 0.0, 0.0


class KrigedSurface:
    """From a kriging. True runs give the speed at which a parameter moves the limit state.

    That speed is the derivative in the parameter over the slope across the limit state, both from the
    model. It is kriged from a few points, drawn where the limit state is likeliest.
    """

    def __init__(self, source: Source, rng: Generator) -> None:
        assert source.space is not None
        self._source, self._space = source, source.space
        self.halt: Halt | None = None
        assert source.estimate.surrogate is not None
        self._surrogate: Surrogate = source.estimate.surrogate
        size = 100_000 // max(1, self._space.dimension // 5)
        points, ratios = draw(adapt_mixture(self._surrogate, rng), size, rng)
        self.population = Population(points, ratios / size, size)
        posterior = self._surrogate.posterior(points)
        margins = posterior.mean + (
            posterior.noise * rng.standard_normal(size) if posterior.noise.any() else 0
        )
        self._spread = _spread(self.population, margins)
        near = np.abs(margins) < 12 * self._spread
        self.population, self.margins = self.population[near], margins[near] / self._spread

    def differentiate(
        self, slopes: Slopes, widest: float, most: int, budget: Budget, rng: Generator
    ) -> Array:
        masses = self.population.weights * Smoother(0.2, 0).kernel(self.margins)
        self._density = float(masses.sum())
        order = np.argsort(self.population.points @ rng.standard_normal(self._space.dimension))  # stratifies
        points = self.population.points[np.unique(order[resample(masses[order], most, rng)])]
        points, speeds = self._speeds(points, slopes, budget)
        self._known = np.isfinite(speeds).all(axis=0)
        self._fits = [
            fit(points, column, KrigingSettings(warping=False, is_rough=slopes.grain is not None))
            for column in np.nan_to_num(speeds).T
        ]
        return self._predict(self.population.points)

    def other_errors(self) -> tuple[Array | float, Array | float]:
        """The shift and the variance that the run's own error terms bring, and the variance of the speeds."""
        estimate = self._source.estimate
        misses = [
            (one.warp.inverse(one.leave_one_out()[0]) - one.margins) * self._density for one in self._fits
        ]
        shift, variance = np.zeros(len(misses)), np.mean(np.square(misses), axis=1) / len(misses[0])
        for term in estimate.terms[1:]:
            values = -self._predict(term.points) * self._density / estimate.probability
            # An error in the limit state's place also tilts it, which the derivative feels and Pf does not.
            shift, variance = shift + term.mean(values), variance + 2 * term.variance(values)
        return shift, variance

    def _predict(self, points: Array) -> Array:
        return np.where(
            self._known,
            np.column_stack([one.warp.inverse(one.mean(self._space.snap(points))) for one in self._fits]),
            np.nan,
        )

    def _speeds(self, points: Array, slopes: Slopes, budget: Budget) -> tuple[Array, Array]:
        """The points done, and the slopes of the kriging's margin if it moved as the limit state does."""
        problem, size = self._source.problem, len(points)
        members = self._surrogate.posterior(points).member
        points = self._space.snap(points)
        gradients = self._surrogate.slopes(points, members)
        steepness = np.linalg.norm(gradients, axis=1)
        if not steepness.all():
            raise ValueError("the limit state does not move with any continuous input: it has no derivative")
        crashing = members >= len(problem.conditions)  # where runs fail, no parameter is known to matter
        rows = np.flatnonzero(~crashing)
        physical = self._space.to_physical(points)
        units = np.array([self._surrogate.kriging(index).warp.unit for index in members])
        normals, grain = gradients / steepness[:, None], slopes.grain
        moves = (
            np.full(size, _NORMAL_STEP)
            if grain is None
            else grain.moves(np.where(crashing, 0, members), slopes=steepness * units / 2)
        )
        ahead, behind = (self._space.to_physical(points + way * moves[:, None] * normals) for way in (1, -1))
        behind, spans = (physical, moves) if grain is None else (behind, 2 * moves)

        def measure(part: Array) -> Array:
            """The slope across the limit state, and then what ``slopes`` measures."""
            chosen = rows[part]
            outputs = slopes.runner.evaluate(behind[chosen])
            rises = slopes.rise(slopes.runner.evaluate(ahead[chosen]), outputs, members[chosen])
            if not rises.all():
                raise ValueError(
                    "the model is flat across its limit state: a step-like output has no derivative"
                )
            return np.column_stack(
                [rises / spans[chosen], slopes.measure(physical[chosen], outputs, members[chosen])]
            )

        speeds = np.zeros((size, len(slopes.names)))
        if len(rows):
            done, measured, self.halt = _in_blocks(len(rows), measure, budget)
            rows = rows[done]
            ratios = measured[:, 0] / (steepness * units)[rows]  # of the model's slope to the kriging's
            # With a grain, 1 / ratio is linearised around its mean: its noise would bias it upwards.
            inverses = 1 / ratios if grain is None else (2 - ratios / ratios.mean()) / ratios.mean()
            speeds[rows] = (
                slopes.in_parameters(physical[rows], measured[:, 1:]) * (inverses / units[rows])[:, None]
            )
            if (
                grain is None
                and not self._surrogate.models_hidden_output()
                and self.halt is None
                and np.median(np.abs(ratios - 1)) > _ROUGH_SLOPES
            ):
                level = np.std((ratios - 1) * (steepness * units * spans)[rows]) / np.sqrt(2)
                self.halt = Halt(
                    Status.FAILURE,
                    f"the model's slopes scatter as if it were rough: try setOutputNoise({level:.2g})",
                )
        kept = np.union1d(rows, np.flatnonzero(crashing))
        return points[kept], speeds[kept] / self._spread
