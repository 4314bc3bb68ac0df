"""A population of any size, which keeps in memory only the points that may fail and a few of the others."""

from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, Generator, chunks
from ..support import periodic_callback
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .population import Population
from .proposals import Proposal, draw

# A point is surely safe if its signed U function is at least this. A lower limit saves memory and time, and
# makes the weights more uneven.
_SAFE_U = 4.0
# In a rare event, a point beyond that limit can still matter. It is kept if its term in the estimate is over
# this part of the mean term.
_LEAST_TERM = 0.1
_LEAST_KEPT_SHARE = 0.005  # of the surely safe points of a chunk
_CHUNK_POINTS = 20_000  # the most that are drawn at once
_CHUNK_ENTRIES = 4_000_000  # likewise, in coordinates
_SMALL_POOL = 4000  # up to this size, all the points are predicted again for each new surrogate
_REFRESHED_POINTS = 1500  # in a larger pool, only this many are: those whose sign is the least certain

# Points near the origin are taken as safe without a prediction.
_SAFE_RADIUS_PART = 0.9  # that is, within this part of the least radius of a point that may fail
_RADIUS_CHUNKS = 10  # that radius comes from this many first chunks
_LEAST_POINTS_FOR_RADIUS = 20  # and is used once they hold this many points that may fail


class _Chunk(NamedTuple):
    """What it takes to draw some points of the pool again."""

    seed: int
    size: int


class _PossibleFailures(NamedTuple):
    """The number of points of one chunk that may fail, and their least distance from the origin."""

    size: int
    least_radius: float


class Pool:
    """Independent draws from a proposal. They are made in chunks from seeds, so they can be made again.

    Of the points that the surrogate predicts as surely safe, only a random few are kept, with larger
    weights. So the population stays unbiased for the true model. While the pool holds at most
    ``exact_size`` points, ``view`` predicts them all again for each new surrogate.
    """

    def __init__(self, proposal: Proposal, rng: Generator, exact_size: int = _SMALL_POOL) -> None:
        self.proposal = proposal
        self._exact_size = exact_size
        self._rng = rng
        self._chunks: list[_Chunk] = []
        self._predicted_with: Surrogate | None = None
        self._scanned_with: Surrogate | None = None
        # For the points that are kept, in one or more parts: the predictions, and the importance ratios.
        self._posteriors: list[Posterior] = []
        self._ratios: list[Array] = []
        self._possible_failures: list[_PossibleFailures] = []  # of each of the first chunks

    @property
    def draws(self) -> int:
        """The number of points drawn, whether they were kept or not."""
        return sum(chunk.size for chunk in self._chunks)

    def grow(self, size: int, surrogate: Surrogate) -> None:
        """Draw ``size`` more points."""
        self.scan(surrogate)
        for rows in chunks(size, min(_CHUNK_POINTS, _CHUNK_ENTRIES // surrogate.dimension)):
            seed = int(self._rng.integers(2**62))
            self._chunks.append(_Chunk(seed, rows.stop - rows.start))
            self._draw_and_thin(len(self._chunks) - 1, surrogate)

    def scan(self, surrogate: Surrogate) -> None:
        """Draw all the points again, and decide with this surrogate which of them to keep."""
        if surrogate is self._scanned_with:
            return
        self._posteriors = []
        self._ratios = []
        self._possible_failures = []
        self._predicted_with = surrogate
        self._scanned_with = surrogate
        for index in range(len(self._chunks)):
            self._draw_and_thin(index, surrogate)

    def predict(self, surrogate: Surrogate) -> None:
        """Predict all the kept points again, so that none keeps an early surrogate's large uncertainty."""
        self._posteriors = [surrogate.posterior(posterior.points) for posterior in self._posteriors]
        self._predicted_with = surrogate

    def view(self, surrogate: Surrogate) -> tuple[Population, Posterior]:
        """Return the kept points with their weights, and the surrogate's prediction at them."""
        if len(self._posteriors) > 1:
            self._posteriors = [Posterior.join(self._posteriors)]
            self._ratios = [np.concatenate(self._ratios)]
        if surrogate is not self._predicted_with:
            self._posteriors = [self._refresh(posterior, surrogate) for posterior in self._posteriors]
            self._predicted_with = surrogate
        posterior = self._posteriors[0]
        weights = self._ratios[0] * (surrogate.weight / self.draws)
        return Population(posterior.points, weights, self.draws), posterior

    def _refresh(self, posterior: Posterior, surrogate: Surrogate) -> Posterior:
        """Return the prediction of a new surrogate. In a large pool, only the least certain points get it."""
        has_dropped_condition = not np.isin(posterior.member, surrogate.conditions).all()
        if len(posterior.points) <= self._exact_size or has_dropped_condition:
            return surrogate.posterior(posterior.points)
        rows = np.argpartition(np.abs(posterior.signed_u), _REFRESHED_POINTS)[:_REFRESHED_POINTS]
        posterior = Posterior.join([posterior])  # a copy, since an earlier assessment may hold the old one
        posterior.overwrite(rows, surrogate.posterior(posterior.points[rows]))
        return posterior

    def _draw_and_thin(self, index: int, surrogate: Surrogate) -> None:
        """Draw the chunk of this index. Keep its points that may fail, and a random share of the others."""
        periodic_callback.call_if_due()
        seed, size = self._chunks[index]
        rng = np.random.default_rng(seed)
        points, ratios = draw(self.proposal, size, rng)
        kept_share = max(1 / (1 + index) ** 2, _LEAST_KEPT_SHARE)
        is_kept_at_random = rng.random(size) < kept_share
        is_central = np.einsum("ij,ij->i", points, points) < self._safe_radius() ** 2

        rows = np.flatnonzero(is_kept_at_random | ~is_central)
        posterior = surrogate.posterior(points[rows])
        terms = ratios[rows] * posterior.probability()
        may_fail = (posterior.signed_u < _SAFE_U) | (terms > _LEAST_TERM * terms.sum() / size)
        if len(self._possible_failures) < _RADIUS_CHUNKS:
            radii = np.linalg.norm(posterior.points[may_fail], axis=1)
            self._possible_failures.append(_PossibleFailures(len(radii), float(radii.min(initial=np.inf))))

        is_always_kept = may_fail & ~is_central[rows]
        is_kept = is_always_kept | is_kept_at_random[rows]
        chances = np.where(is_always_kept, 1, kept_share)
        self._posteriors.append(posterior[is_kept])
        self._ratios.append((ratios[rows] / chances)[is_kept])

    def _safe_radius(self) -> float:
        """Return a radius well inside all the points so far that may fail, or 0 if they are too few.

        It saves the prediction of most points of a Monte Carlo population.
        """
        if sum(one.size for one in self._possible_failures) < _LEAST_POINTS_FOR_RADIUS:
            return 0.0
        return _SAFE_RADIUS_PART * min(one.least_radius for one in self._possible_failures)
