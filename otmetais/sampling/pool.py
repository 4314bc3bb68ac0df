"""A population of any size that holds only the points that matter."""

import numpy as np

from ..bridge.arrays import Array, Generator, chunks
from ..support import pulse
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .population import Population
from .proposals import Proposal, draw

_SURE = 4.0  # kriging deviations from which a safe point is thinned out: memory and time, against weights
_LEAST_TERM = 0.1  # of the estimate: in a rare event, a surer point can still add that much to a draw
_LEAST_CHANCE = 0.005  # that such a point is kept all the same
_CHUNK, _CHUNK_ENTRIES = 20_000, 4_000_000
_SMALL, _LEAST_SURE = 4000, 1500  # above the first, only so many points are predicted again at each step
# Points within this part of the radius of the nearest doubtful one are taken as safe unseen. That radius
# comes from the first chunks, once they hold enough doubtful points.
_SAFE_PART, _RADIUS_CHUNKS, _LEAST_DOUBTFUL = 0.9, 10, 20


class Pool:
    """Independent draws from a proposal, made from seeds so that they can be made again.

    Of the points that the surrogate holds to be safe, only a few are kept, with the weight of all: the
    population stays unbiased for the true model. ``scan`` decides afresh which points those are.
    """

    def __init__(self, proposal: Proposal, rng: Generator, exact_size: int = _SMALL) -> None:
        self.proposal, self._exact_size = proposal, exact_size
        self._rng = rng
        self._seeds: list[tuple[int, int]] = []
        self._surrogate: Surrogate | None = None
        self._scanned_with: Surrogate | None = None
        self._posteriors: list[Posterior] = []
        self._ratios: list[Array] = []
        # For each of the first chunks: its number of doubtful points, and their least radius.
        self._doubt: list[tuple[int, float]] = []

    @property
    def draws(self) -> int:
        return sum(size for _, size in self._seeds)

    def grow(self, size: int, surrogate: Surrogate) -> None:
        self.scan(surrogate)
        for rows in chunks(size, min(_CHUNK, _CHUNK_ENTRIES // surrogate.dimension)):
            self._seeds.append((int(self._rng.integers(2**62)), rows.stop - rows.start))
            self._sift(len(self._seeds) - 1, surrogate)

    def scan(self, surrogate: Surrogate) -> None:
        if surrogate is not self._scanned_with:
            self._posteriors, self._ratios, self._doubt = [], [], []
            self._surrogate = self._scanned_with = surrogate
            for index in range(len(self._seeds)):
                self._sift(index, surrogate)

    def predict(self, surrogate: Surrogate) -> None:
        """At all the points held, so that none keeps the wide deviation of an early surrogate for ever."""
        self._posteriors = [surrogate.posterior(posterior.points) for posterior in self._posteriors]
        self._surrogate = surrogate

    def view(self, surrogate: Surrogate) -> tuple[Population, Posterior]:
        """The points that are held, and what the surrogate says of them."""
        if len(self._posteriors) > 1:
            self._posteriors = [Posterior.join(self._posteriors)]
            self._ratios = [np.concatenate(self._ratios)]
        self._update(surrogate)
        return Population(
            self._posteriors[0].points, self._ratios[0] * (surrogate.weight / self.draws), self.draws
        ), self._posteriors[0]

    def _update(self, surrogate: Surrogate) -> None:
        if surrogate is not self._surrogate:
            self._posteriors = [self._refresh(posterior, surrogate) for posterior in self._posteriors]
            self._surrogate = surrogate

    def _refresh(self, posterior: Posterior, surrogate: Surrogate) -> Posterior:
        """In a large pool, only the least sure points are predicted again at each step."""
        has_lost_member = not np.isin(posterior.member, surrogate.conditions).all()
        if len(posterior.points) <= self._exact_size or has_lost_member:
            return surrogate.posterior(posterior.points)
        rows = np.argpartition(np.abs(posterior.safety), _LEAST_SURE)[:_LEAST_SURE]
        posterior = Posterior.join([posterior])  # a copy, since an earlier assessment may hold the old one
        posterior.overwrite(rows, surrogate.posterior(posterior.points[rows]))
        return posterior

    def _sift(self, index: int, surrogate: Surrogate) -> None:
        pulse.beat()
        seed, size = self._seeds[index]
        rng = np.random.default_rng(seed)
        points, ratios = draw(self.proposal, size, rng)
        chance = max(1 / (1 + index) ** 2, _LEAST_CHANCE)
        lucky = rng.random(size) < chance
        central = np.einsum("ij,ij->i", points, points) < self._safe_radius() ** 2
        rows = np.flatnonzero(lucky | ~central)
        posterior = surrogate.posterior(points[rows])
        terms = ratios[rows] * posterior.probability()
        doubtful = (posterior.safety < _SURE) | (terms > _LEAST_TERM * terms.sum() / size)
        wanted = doubtful & ~central[rows]
        if len(self._doubt) < _RADIUS_CHUNKS:
            radii = np.linalg.norm(posterior.points[doubtful], axis=1)
            self._doubt.append((len(radii), float(radii.min(initial=np.inf))))
        kept = wanted | lucky[rows]
        self._posteriors.append(posterior[kept])
        self._ratios.append((ratios[rows] / np.where(wanted, 1, chance))[kept])

    def _safe_radius(self) -> float:
        """Well inside every doubtful point so far. Most of a Monte Carlo population needs no prediction."""
        if sum(count for count, _ in self._doubt) < _LEAST_DOUBTFUL:
            return 0.0
        return _SAFE_PART * min(radius for _, radius in self._doubt)
