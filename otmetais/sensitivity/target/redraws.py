"""Points that keep some of their inputs, and draw the others afresh given those."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from ...bridge.arrays import Array, Generator, to_sample
from ...bridge.printed_forms import kind_of
from ...events.problem import Problem
from ...inputs.space import StandardSpace

_PROBES, _LINEAR = 2000, 1e-4  # points that show a copula, and how near they must be to a normal one's
# Under any other copula, a sweep is a Crank-Nicolson move and two random steps: (pull to the mean, length).
# Rounds have so many sweeps, and end once no mean score moves by more than the last number.
_MOVES, _SWEEPS, _STILL = [(0.4, 0.8), (0.0, 2.0), (0.0, 0.6)], (3, 3, 6, 12, 24, 48), 0.05
_HIGHEST_SCORE = 8.0


@dataclass(frozen=True)
class Redraws:
    """Works on the inputs' normal scores, which are ``points @ mixing`` unless there is a ``copula``."""

    space: StandardSpace
    mixing: Array
    marginals: StandardSpace | None = None
    copula: ot.Distribution | None = None
    is_linked: Array | None = None

    @classmethod
    def of(cls, problem: Problem, space: StandardSpace) -> "Redraws":
        identity = np.eye(space.dimension)
        if space.hidden or space.dimension == 1 or (law := problem.distribution).hasIndependentCopula():
            return cls(space, identity)
        free = space.free.tolist()
        own = [law.getMarginal(i) for i in range(law.getDimension())]
        if space.is_rebuilt or not all(own[i].isContinuous() for i in free):
            raise ValueError(
                "dependent inputs must be continuous, with marginals and a copula that OpenTURNS can compute"
            )
        marginals = StandardSpace(ot.JointDistribution(own), space.names)
        points = np.random.default_rng(0).standard_normal((_PROBES + space.dimension, space.dimension))
        scores = marginals.to_standard(space.to_physical(points))
        mixing = np.linalg.lstsq(points, scores, rcond=None)[0]
        if np.abs(points @ mixing - scores).max() < _LINEAR:
            return cls(space, mixing)
        copula = law.getCopula()
        copula = copula if len(free) == len(own) else copula.getMarginal(free)
        # An input on which the copula's density does not depend is independent of the others.
        ranks = special.ndtr(scores[: _PROBES // 100])
        moved = (np.where(axis, ranks[::-1], ranks) for axis in (0 * identity[0], *identity))
        own_logs, *logs = (np.ravel(copula.computeLogPDF(to_sample(one))) for one in moved)
        is_linked = np.asarray(~np.isclose(logs, own_logs).all(axis=1))
        correlation = np.where(np.outer(is_linked, is_linked), np.corrcoef(scores.T), identity)
        return cls(space, np.linalg.cholesky(correlation).T, marginals, copula, is_linked)

    @property
    def effort(self) -> int:
        """Of one redraw, in those of a normal law."""
        return 1 if self.copula is None else 20

    def around(self, points: Array, rng: Generator) -> tuple[Array, Array]:
        """(n, 3 d, d) standard points, and for each of the n an order of the inputs.

        They keep: each input alone; all but each; and the first 0 to d - 1 in that order. All those of one
        point come from the same random numbers, so that an input without effect changes nothing.
        """
        size, dimension = points.shape
        orders = rng.permuted(np.tile(np.arange(dimension), (size, 1)), axis=1)
        if self.marginals is None:
            scores = points @ self.mixing
        else:
            scores = self.marginals.to_standard(self.space.to_physical(points))
        conditioned = _conditioning(self.mixing.T @ self.mixing, scores, orders)

        def draw() -> Array:
            return conditioned(rng.standard_normal(points.shape) @ self.mixing)

        if self.marginals is None:
            return draw() @ np.linalg.inv(self.mixing), orders
        drawn = self._chain(draw, conditioned(0 * points), rng).reshape(-1, dimension)
        return self.space.to_standard(self.marginals.to_physical(drawn)).reshape(size, -1, dimension), orders

    def _chain(self, draw: Callable[[], Array], means: Array, rng: Generator) -> Array:
        """From the normal copula's redraws to the true one's: rounds of moves, until one changes nothing."""
        state, unmixing = draw(), np.linalg.inv(self.mixing)
        heights = self._log_density(state)
        for sweeps in _SWEEPS:
            before = state.copy()
            for pull, step in _MOVES * sweeps:
                proposed = state + (pull * (means - state) + step * (draw() - means)) * self.is_linked
                gains = (new := self._log_density(proposed)) - heights
                if pull:  # such a move would leave the normal copula as it is
                    gains += (np.square(proposed @ unmixing) - np.square(state @ unmixing)).sum(axis=2) / 2
                is_accepted = gains > -rng.standard_exponential((len(state), 1))
                state[is_accepted], heights[is_accepted] = proposed[is_accepted], new[is_accepted]
            drift = state - before
            if (np.abs(drift.mean(axis=0)) < _STILL + 4 * drift.std(axis=0) / np.sqrt(len(state))).all():
                return state
        raise ValueError(f"no inputs can be drawn given the others under this {kind_of(self.copula)}")

    def _log_density(self, scores: Array) -> Array:
        assert self.copula is not None
        flat = scores.reshape(-1, scores.shape[-1])
        ranks = to_sample(special.ndtr(flat.clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)))
        logs = np.array(self.copula.computeLogPDF(ranks)).ravel() - np.square(flat).sum(axis=1) / 2
        return np.nan_to_num(logs, nan=-1e300, neginf=-1e300).reshape(scores.shape[:-1])


def _conditioning(correlation: Array, scores: Array, orders: Array) -> Callable[[Array], Array]:
    """Turns free normal draws into draws given the kept scores, by taking out their regression on those."""
    rows, precision = np.arange(len(scores))[:, None], np.linalg.inv(correlation)
    ranks, identity = np.argsort(orders, axis=1), np.eye(len(correlation))
    is_independent = np.allclose(correlation, identity)
    if not is_independent:
        roots = np.linalg.cholesky(correlation[orders[:, :, None], orders[:, None, :]])
        inverses = np.linalg.inv(roots)
        columns = np.take_along_axis(roots, ranks[:, :, None], axis=1).swapaxes(1, 2)

    def conditioned(free: Array) -> Array:
        gaps = scores - free
        alone = free[:, None] + gaps[:, :, None] * correlation
        but_one = scores[:, None] - (gaps @ precision / precision.diagonal())[:, :, None] * identity
        if is_independent:
            moves = gaps[:, None] * identity[orders]
        else:
            moves = (inverses @ gaps[rows, orders][:, :, None]) * columns
        return np.concatenate([alone, but_one, free[:, None] + np.cumsum(moves, axis=1) - moves], axis=1)

    return conditioned
