"""Weighted points on both sides of the limit state, with their values of g and its derivatives.

They come from true runs or from a kriging. Both classes have the same interface: ``population`` holds the
points, ``g`` their limit-state values in units of the spread of g, and ``halt`` the reason, if any, why the
derivatives are incomplete.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge import interrupts
from ..bridge.arrays import Array, Generator, chunks
from ..events.logic import deciding_condition
from ..events.problem import Problem
from ..kriging.fit import KrigingSettings, fit
from ..running.budget import Budget
from ..sampling.adaptation import adapt_mixture
from ..sampling.population import Population, resample, subsample
from ..sampling.proposals import draw
from ..support.errors import Halt, Status
from ..surrogate.surrogate import Surrogate
from .noisy_steps import GOLDEN, NoisySteps
from .slopes import Slopes
from .smoothing import Smoother, normal_kernels
from .source import Source
from .weighted_sample import WeightedSample

LEAST_POINTS = 5  # at which the model must be differentiated for there to be a result
DEFAULT_TRUE_POINTS = 20  # at which it is differentiated for a kriging result
_CROSSING_STEP = 1e-2  # of the finite difference across the limit state, in standard space
# If the model's slope and the kriging's typically differ by more than this fraction, the model is noisy.
_NOISY_SLOPE_GAP = 0.5


class _Measured(NamedTuple):
    """The positions that were ``done``, in order, a row of ``values`` for each, and why not all were done."""

    done: Array
    values: Array
    halt: Halt | None


def _measure_in_blocks(size: int, measure: Callable[[Array], Array], budget: Budget) -> _Measured:
    """Call ``measure`` on the positions 0 to ``size`` - 1, a block at a time, until done or interrupted.

    Each block is spread evenly over the positions, so that those done before Ctrl-C are a fair sample.
    """
    order = np.argsort(np.arange(size) * GOLDEN % 1)
    blocks = []
    halt = None
    try:
        for block in chunks(size, budget.block_size):
            blocks.append(measure(order[block]))
    except BaseException as error:
        halt = interrupts.as_halt(error)
        if halt is None:
            raise
    done = order[: sum(map(len, blocks))]
    if halt is not None and len(done) < LEAST_POINTS:
        raise halt
    return _Measured(np.sort(done), np.vstack(blocks)[np.argsort(done)], halt)


def _spread(population: Population, g: Array) -> float:
    """Return the spread of ``g`` in the failure domain, or in the safe one if that is the less likely.

    It is the standard deviation there, but at most 1.5 times the median of |g|. A skewed output has a long
    tail, which says nothing of how fast its density changes at 0.
    """
    is_failing = g <= 0
    is_on_side = is_failing if population.mean(is_failing) <= 0.5 else ~is_failing
    values = g[is_on_side]
    if len(np.unique(values)) < max(LEAST_POINTS, 0.5 * len(values)) or is_on_side.all():
        raise ValueError(
            "smoothing needs distinct outputs on both sides of the limit state: the sample has too few "
            "failures, no safe run, or comes from a step-like model"
        )
    weights = population.weights[is_on_side]
    centred = values - np.average(values, weights=weights)
    std = np.sqrt(np.average(centred**2, weights=weights))
    distances = np.abs(values)
    order = np.argsort(distances)
    median = distances[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
    return float(min(std, 1.5 * median))


@dataclass
class SampledSurface:
    """The points of a ``sample`` of true runs, in physical space. Runs that crashed are left out."""

    problem: Problem
    sample: WeightedSample
    noisy_steps: NoisySteps | None
    rng: Generator
    halt: Halt | None = None

    def __post_init__(self) -> None:
        outputs = self.sample._known_outputs()
        valid = np.flatnonzero(~np.isnan(outputs).any(axis=1))
        self.population = self.sample._population()[valid]
        self._outputs = outputs[valid]
        g_by_condition = self.problem.g_values(self._outputs)
        if self.noisy_steps is not None:
            g_by_condition += self.noisy_steps.output_noise.shifts(self.problem.conditions)
            for index, column in enumerate(g_by_condition.T):
                column[:] = self.noisy_steps.spread_over_cells(
                    index, column, self.population.weights, self.rng
                )
        # Each point takes the g of the condition that decides the event there, once all have the same scale.
        stds = g_by_condition.std(axis=0)
        scales = np.where(stds > 0, stds, 1.0)
        scaled = g_by_condition / scales
        self._conditions = deciding_condition(self.problem.rule, scaled)
        g = scaled[np.arange(len(valid)), self._conditions]
        spread = _spread(self.population, g)
        self.g = g / spread
        self._units = spread * scales[self._conditions]  # of ``g`` at each point, in the output's own unit

    def differentiate(
        self, slopes: Slopes, widest: float, most_points: int, budget: Budget, rng: Generator
    ) -> Array:
        """Return the (n, parameters) derivatives of ``g``, at no more than ``most_points`` points.

        ``population`` and ``g`` are reduced to those points, without bias. A point is the likelier to stay,
        the more it counts in the kernels of widths up to ``widest``.
        """
        kernels = normal_kernels(self.g, widest * np.array([0.4, 1.0]))
        importance = self.population.weights * kernels.sum(axis=1)
        # Points under a twentieth of the typical importance are thinned, even if the budget covers them.
        keep_chances = np.minimum(importance * importance.sum() / (0.05 * importance @ importance), 1)
        rows, chances = subsample(importance, min(most_points, int(keep_chances.sum()) + 1), rng)
        # The size of the subsample is random, and may be over the cap.
        chances = chances[:most_points] * min(1, most_points / len(rows))
        rows = rows[:most_points]

        def measure(positions: Array) -> Array:
            chosen = rows[positions]
            return slopes.measure(
                self.population.points[chosen], self._outputs[chosen], self._conditions[chosen]
            )

        done, measured, self.halt = _measure_in_blocks(len(rows), measure, budget)
        chances = chances[done] * (len(done) / len(rows))
        rows = rows[done]
        self.population = self.population[rows].times(1 / chances)
        self.g = self.g[rows]
        return slopes.in_parameters(self.population.points, measured) / self._units[rows, None]

    def kriging_errors(self) -> tuple[Array | float, Array | float]:
        """Return no correction and no variance, since there is no kriging."""
        return 0.0, 0.0


class _Crossings(NamedTuple):
    """The finite differences across the limit state at n points, along the kriging's normal."""

    behind: Array  # (n, inputs) the physical points where they start
    ahead: Array  # (n, inputs) and where they end
    lengths: Array  # (n,) in standard space


class KrigedSurface:
    """Standard points with the kriging's g. True runs give the speed of the limit state in each parameter.

    That speed is the derivative with respect to the parameter, over the slope across the limit state, both
    from the model. It is measured at a few points, drawn where the limit state is likeliest, and then kriged.
    """

    def __init__(self, source: Source, rng: Generator) -> None:
        assert source.space is not None and source.estimate.surrogate is not None
        self._source = source
        self._space = source.space
        self._surrogate: Surrogate = source.estimate.surrogate
        self.halt: Halt | None = None
        size = 100_000 // max(1, self._space.dimension // 5)
        points, ratios = draw(adapt_mixture(self._surrogate, rng), size, rng)
        population = Population(points, ratios / size, size)
        posterior = self._surrogate.posterior(points)
        g = posterior.mean
        if posterior.noise.any():
            g = g + posterior.noise * rng.standard_normal(size)
        self._spread = _spread(population, g)
        is_near = np.abs(g) < 12 * self._spread  # further out, even the widest kernel is negligible
        self.population = population[is_near]
        self.g = g[is_near] / self._spread

    def differentiate(
        self, slopes: Slopes, widest: float, most_points: int, budget: Budget, rng: Generator
    ) -> Array:
        """Return the (n, parameters) derivatives of ``g``, from true runs at up to ``most_points`` points."""
        masses = self.population.weights * Smoother(0.2, 0).kernel(self.g)
        self._density_at_zero = float(masses.sum())  # of ``g``
        # Sorting along a random direction stratifies the systematic resampling.
        order = np.argsort(self.population.points @ rng.standard_normal(self._space.dimension))
        chosen = np.unique(order[resample(masses[order], most_points, rng)])
        points, derivatives = self._measure(self.population.points[chosen], slopes, budget)
        self._is_available = np.isfinite(derivatives).all(axis=0)
        self._krigings = [
            fit(points, column, KrigingSettings(warping=False, is_noisy=slopes.noisy_steps is not None))
            for column in np.nan_to_num(derivatives).T
        ]
        return self._predict(self.population.points)

    def kriging_errors(self) -> tuple[Array | float, Array | float]:
        """Return a correction to each derivative of the probability, and a variance to add to it.

        Both come from the study's own error terms. The variance also has the leave-one-out error of the
        kriged speeds.
        """
        estimate = self._source.estimate
        residuals = [
            (kriging.warp.inverse(kriging.leave_one_out()[0]) - kriging.g_values) * self._density_at_zero
            for kriging in self._krigings
        ]
        corrections = np.zeros(len(residuals))
        variances = np.mean(np.square(residuals), axis=1) / len(residuals[0])
        for term in estimate.terms[1:]:
            values = -self._predict(term.points) * self._density_at_zero / estimate.probability
            corrections = corrections + term.mean(values)
            # The factor 2: a misplaced limit state is also tilted, which changes the derivative but not Pf.
            variances = variances + 2 * term.variance(values)
        return corrections, variances

    def _predict(self, points: Array) -> Array:
        """Return the kriged (n, parameters) derivatives of ``g``; NaN for an unavailable parameter."""
        snapped = self._space.snap(points)
        columns = [kriging.warp.inverse(kriging.mean(snapped)) for kriging in self._krigings]
        return np.where(self._is_available, np.column_stack(columns), np.nan)

    def _measure(self, points: Array, slopes: Slopes, budget: Budget) -> tuple[Array, Array]:
        """Run the model around standard ``points``. Return those done, and the derivatives of ``g`` there.

        They are the derivatives that the kriging's g would have if its limit state moved as the model's does.
        """
        conditions = self._surrogate.posterior(points).member
        points = self._space.snap(points)
        gradients = self._surrogate.slopes(points, conditions)
        gradient_norms = np.linalg.norm(gradients, axis=1)
        if not gradient_norms.all():
            raise ValueError("the limit state does not move with any continuous input: it has no derivative")
        units = np.array([self._surrogate.kriging(index).warp.unit for index in conditions])
        kriging_slopes = gradient_norms * units  # in the output's own unit
        # On the border of a region where the model crashes, no parameter is known to matter.
        is_crash = conditions >= len(self._source.problem.conditions)
        rows = np.flatnonzero(~is_crash)
        physical = self._space.to_physical(points)
        normals = gradients / gradient_norms[:, None]
        behind, ahead, lengths = self._crossings(
            points, normals, np.where(is_crash, 0, conditions), kriging_slopes, slopes.noisy_steps
        )

        def measure(positions: Array) -> Array:
            """Return for each point the slope across the limit state, then what ``slopes`` measures."""
            chosen = rows[positions]
            outputs = slopes.runner.evaluate(behind[chosen])
            changes = slopes.g_difference(slopes.runner.evaluate(ahead[chosen]), outputs, conditions[chosen])
            if not changes.all():
                raise ValueError(
                    "the model is constant across its limit state: a step-like output has no derivative"
                )
            measured = slopes.measure(physical[chosen], outputs, conditions[chosen])
            return np.column_stack([changes / lengths[chosen], measured])

        derivatives = np.zeros((len(points), slopes.column_count))
        if len(rows):
            done, measured, self.halt = _measure_in_blocks(len(rows), measure, budget)
            rows = rows[done]
            slope_ratios = measured[:, 0] / kriging_slopes[rows]  # of the model's to the kriging's
            factors = _reciprocals(slope_ratios, is_noisy=slopes.noisy_steps is not None) / units[rows]
            derivatives[rows] = slopes.in_parameters(physical[rows], measured[:, 1:]) * factors[:, None]
            if (
                slopes.noisy_steps is None
                and self.halt is None
                and not self._surrogate.models_hidden_output()
            ):
                self.halt = _undeclared_noise(slope_ratios, (kriging_slopes * lengths)[rows])
        kept = np.union1d(rows, np.flatnonzero(is_crash))
        return points[kept], derivatives[kept] / self._spread

    def _crossings(
        self,
        points: Array,
        normals: Array,
        conditions: Array,
        kriging_slopes: Array,
        noisy_steps: NoisySteps | None,
    ) -> _Crossings:
        """Return short forward differences for a smooth model, and long central ones for any other."""
        if noisy_steps is None:
            ahead = self._space.to_physical(points + _CROSSING_STEP * normals)
            return _Crossings(self._space.to_physical(points), ahead, np.full(len(points), _CROSSING_STEP))
        half_steps = noisy_steps.input_steps(conditions, slopes=kriging_slopes / 2)
        ahead = self._space.to_physical(points + half_steps[:, None] * normals)
        behind = self._space.to_physical(points - half_steps[:, None] * normals)
        return _Crossings(behind, ahead, 2 * half_steps)


def _reciprocals(values: Array, is_noisy: bool) -> Array:
    """Return 1 / ``values``. For noisy ones it is linearised around their mean, or it would be biased up."""
    if not is_noisy:
        return 1 / values
    return (2 - values / values.mean()) / values.mean()


def _undeclared_noise(slope_ratios: Array, predicted_changes: Array) -> Halt | None:
    """Return a failure that names the noise level, if a model that was taken for smooth seems noisy.

    ``slope_ratios`` are the model's slopes across the limit state, over the kriging's. ``predicted_changes``
    are the changes of g that the kriging predicts for the same finite differences.
    """
    if np.median(np.abs(slope_ratios - 1)) > _NOISY_SLOPE_GAP:
        noise_std = np.std((slope_ratios - 1) * predicted_changes) / np.sqrt(2)
        message = f"the model's slopes scatter as if it were rough: try setOutputNoise({noise_std:.2g})"
        return Halt(Status.FAILURE, message)
    return None
