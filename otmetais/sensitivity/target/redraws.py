"""Conditional sampling: a point keeps some of its inputs, and the others are redrawn given those.

The work is done on *normal scores*: each input is mapped to a standard normal variable by its own marginal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import special

from ...bridge.arrays import Array, Generator, to_sample
from ...bridge.printed_forms import kind_of
from ...events.problem import Problem
from ...inputs.space import StandardSpace


class _Move(NamedTuple):
    """A Metropolis proposal: the fraction of the way that it goes to the mean, and its random step's size."""

    contraction: float
    step: float


_TEST_POINTS = 2000  # on which the copula is examined
_LINEARITY_TOLERANCE = 1e-4  # the copula is normal if the scores are this near to linear in standard points
# Any other copula is sampled by Metropolis moves. A sweep is a Crank-Nicolson move and two random-walk steps.
_SWEEP = [_Move(0.4, 0.8), _Move(0.0, 2.0), _Move(0.0, 0.6)]
_SWEEPS_PER_ROUND = (3, 3, 6, 12, 24, 48)
_DRIFT_TOLERANCE = 0.05  # the chains have converged once a round moves no mean score by more, noise aside
_METROPOLIS_COST = 20  # the time of such a redraw, over that of a redraw under a normal copula
_HIGHEST_SCORE = 8.0  # beyond it, a rank rounds to 1


@dataclass(frozen=True)
class ConditionalSampler:
    """Redraws some inputs of points of the standard ``space``, given the other inputs.

    Under a normal copula, the normal scores are ``points @ mixing``, and the other fields are None. Under any
    other ``copula``, ``mixing`` describes the normal copula that starts the Metropolis chains. ``marginals``
    then maps physical points to scores, and ``is_dependent`` marks the inputs that depend on others.
    """

    space: StandardSpace
    mixing: Array
    marginals: StandardSpace | None = None
    copula: ot.Distribution | None = None
    is_dependent: Array | None = None

    @classmethod
    def of(cls, problem: Problem, space: StandardSpace) -> "ConditionalSampler":
        """Return the sampler for the problem's inputs. Raise if their dependence cannot be handled."""
        identity = np.eye(space.dimension)
        if space.hidden or space.dimension == 1:
            return cls(space, identity)
        distribution = problem.distribution
        if distribution.hasIndependentCopula():
            return cls(space, identity)
        random_inputs = space.free.tolist()
        marginals = [distribution.getMarginal(i) for i in range(distribution.getDimension())]
        if space.is_rebuilt or not all(marginals[i].isContinuous() for i in random_inputs):
            raise ValueError(
                "dependent inputs must be continuous, with marginals and a copula that OpenTURNS can compute"
            )
        score_space = StandardSpace(ot.JointDistribution(marginals), space.names)
        points = np.random.default_rng(0).standard_normal((_TEST_POINTS + space.dimension, space.dimension))
        scores = score_space.to_standard(space.to_physical(points))
        mixing = np.linalg.lstsq(points, scores, rcond=None)[0]
        if np.abs(points @ mixing - scores).max() < _LINEARITY_TOLERANCE:
            return cls(space, mixing)
        copula = distribution.getCopula()
        if len(random_inputs) != len(marginals):
            copula = copula.getMarginal(random_inputs)
        is_dependent = _dependent_inputs(copula, special.ndtr(scores[: _TEST_POINTS // 100]))
        correlation = np.where(np.outer(is_dependent, is_dependent), np.corrcoef(scores.T), identity)
        return cls(space, np.linalg.cholesky(correlation).T, score_space, copula, is_dependent)

    @property
    def relative_cost(self) -> int:
        """The time of one redraw, over that of a redraw under a normal copula."""
        return 1 if self.copula is None else _METROPOLIS_COST

    def redraw(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        """Return (n, 3 d, d) redraws of the standard ``points`` (n, d), and (n, d) random orders of inputs.

        The first d redraws of a point keep one input each. The next d keep all inputs but one. The last d
        keep the first 0, 1, ..., d - 1 inputs in the point's order. All the redraws of a point use the same
        random numbers, so that an input without effect changes nothing.
        """
        size, dimension = points.shape
        orders = rng.permuted(np.tile(np.arange(dimension), (size, 1)), axis=1)
        if self.marginals is None:
            scores = points @ self.mixing
        else:
            scores = self.marginals.to_standard(self.space.to_physical(points))
        condition = _normal_conditioning(self.mixing.T @ self.mixing, scores, orders)

        def draw_normal() -> Array:
            return condition(rng.standard_normal(points.shape) @ self.mixing)

        if self.marginals is None:
            return draw_normal() @ np.linalg.inv(self.mixing), orders
        conditional_means = condition(0 * points)
        redrawn_scores = self._metropolis(draw_normal, conditional_means, rng).reshape(-1, dimension)
        redrawn = self.space.to_standard(self.marginals.to_physical(redrawn_scores))
        return redrawn.reshape(size, -1, dimension), orders

    def _metropolis(self, draw_normal: Callable[[], Array], means: Array, rng: Generator) -> Array:
        """Return (n, 3 d, d) scores redrawn under the true copula, by rounds of Metropolis moves.

        ``draw_normal`` returns redraws under the normal copula, whose means are ``means``. The rounds end
        when one leaves the mean scores where they were.
        """
        state = draw_normal()
        unmixing = np.linalg.inv(self.mixing)
        log_densities = self._log_density(state)
        for sweeps in _SWEEPS_PER_ROUND:
            before = state.copy()
            for move in _SWEEP * sweeps:
                shift = move.contraction * (means - state) + move.step * (draw_normal() - means)
                proposed = state + shift * self.is_dependent
                proposed_log_densities = self._log_density(proposed)
                log_ratios = proposed_log_densities - log_densities
                if move.contraction:
                    # This proposal leaves the normal copula invariant, so divide by that copula's density.
                    square_gains = np.square(proposed @ unmixing) - np.square(state @ unmixing)
                    log_ratios += square_gains.sum(axis=2) / 2
                is_accepted = log_ratios > -rng.standard_exponential((len(state), 1))
                state[is_accepted] = proposed[is_accepted]
                log_densities[is_accepted] = proposed_log_densities[is_accepted]
            drift = state - before
            tolerance = _DRIFT_TOLERANCE + 4 * drift.std(axis=0) / np.sqrt(len(state))
            if (np.abs(drift.mean(axis=0)) < tolerance).all():
                return state
        raise ValueError(f"no inputs can be drawn given the others under this {kind_of(self.copula)}")

    def _log_density(self, scores: Array) -> Array:
        """Return the log density of normal ``scores`` (..., d) under the true copula, up to a constant."""
        assert self.copula is not None
        flat = scores.reshape(-1, scores.shape[-1])
        ranks = to_sample(special.ndtr(flat.clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)))
        logs = np.array(self.copula.computeLogPDF(ranks)).ravel() - np.square(flat).sum(axis=1) / 2
        return np.nan_to_num(logs, nan=-1e300, neginf=-1e300).reshape(scores.shape[:-1])


def _dependent_inputs(copula: ot.Distribution, ranks: Array) -> Array:
    """Return whether each input depends on the others, from a few points ``ranks`` of the copula.

    An input is independent of the others if changing it leaves the copula's density the same.
    """
    log_densities = np.ravel(copula.computeLogPDF(to_sample(ranks)))
    is_dependent = []
    for column in range(ranks.shape[1]):
        changed = ranks.copy()
        changed[:, column] = ranks[::-1, column]
        changed_log_densities = np.ravel(copula.computeLogPDF(to_sample(changed)))
        is_dependent.append(not np.allclose(changed_log_densities, log_densities))
    return np.array(is_dependent)


def _normal_conditioning(correlation: Array, scores: Array, orders: Array) -> Callable[[Array], Array]:
    """Return a function that turns (n, d) unconditional normal draws into (n, 3 d, d) conditional ones.

    The sets of ``scores`` that are kept are those of ``ConditionalSampler.redraw``. The function takes the
    gaps between the kept scores and the draw, and adds the regression on those gaps to the draw.
    """
    rows = np.arange(len(scores))[:, None]
    precision = np.linalg.inv(correlation)
    identity = np.eye(len(correlation))
    is_independent = np.allclose(correlation, identity)
    if not is_independent:
        # In a point's order, column k of the Cholesky factor is the effect of keeping the k-th input too.
        factors = np.linalg.cholesky(correlation[orders[:, :, None], orders[:, None, :]])
        inverse_factors = np.linalg.inv(factors)
        positions = np.argsort(orders, axis=1)
        effects = np.take_along_axis(factors, positions[:, :, None], axis=1).swapaxes(1, 2)

    def condition(draws: Array) -> Array:
        gaps = scores - draws
        one_kept = draws[:, None] + gaps[:, :, None] * correlation
        residuals = gaps @ precision / precision.diagonal()
        all_but_one_kept = scores[:, None] - residuals[:, :, None] * identity
        if is_independent:
            increments = gaps[:, None] * identity[orders]
        else:
            increments = (inverse_factors @ gaps[rows, orders][:, :, None]) * effects
        first_few_kept = draws[:, None] + np.cumsum(increments, axis=1) - increments
        return np.concatenate([one_kept, all_but_one_kept, first_few_kept], axis=1)

    return condition
