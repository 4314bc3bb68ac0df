"""A population of any size that holds only the points that matter."""

import numpy as np

from .._arrays import Array, Generator, chunks
from ..kriging.surrogate import Belief, Surrogate
from .population import Population
from .proposals import Proposal, draw

_SURE = 4.0  # in kriging deviations
_CHUNK = 20_000
_SMALL, _LEAST_SURE = 4000, 1500


class Pool:
    """Independent draws from a proposal, made from seeds so that they can be made again.

    Of the points that the surrogate holds to be safe, only a few are kept, with the weight of all: the
    population stays unbiased for the true model. ``scan`` decides afresh which points those are.
    """

    def __init__(self, proposal: Proposal, rng: Generator) -> None:
        self.proposal = proposal
        self._rng = rng
        self._seeds: list[tuple[int, int]] = []
        self._surrogate: Surrogate | None = None
        self._scanned_with: Surrogate | None = None
        self._beliefs: list[Belief] = []
        self._ratios: list[Array] = []

    @property
    def draws(self) -> int:
        return sum(size for _, size in self._seeds)

    def grow(self, size: int, surrogate: Surrogate) -> None:
        self.scan(surrogate)
        for rows in chunks(size, _CHUNK):
            self._seeds.append((int(self._rng.integers(2**62)), rows.stop - rows.start))
            self._sift(len(self._seeds) - 1, surrogate)

    def scan(self, surrogate: Surrogate) -> None:
        if surrogate is not self._scanned_with:
            self._beliefs, self._ratios = [], []
            self._surrogate = self._scanned_with = surrogate
            for index in range(len(self._seeds)):
                self._sift(index, surrogate)

    def view(self, surrogate: Surrogate) -> tuple[Population, Belief]:
        """The points that are held, and what the surrogate says of them."""
        if len(self._beliefs) > 1:
            self._beliefs, self._ratios = [Belief.join(self._beliefs)], [np.concatenate(self._ratios)]
        self._update(surrogate)
        return Population(self._beliefs[0].points, self._ratios[0] / self.draws, self.draws), self._beliefs[0]

    def _update(self, surrogate: Surrogate) -> None:
        if surrogate is not self._surrogate:
            self._beliefs = [self._refresh(belief, surrogate) for belief in self._beliefs]
            self._surrogate = surrogate

    @staticmethod
    def _refresh(belief: Belief, surrogate: Surrogate) -> Belief:
        """In a large pool, only the least sure points are predicted again before the next scan."""
        if len(belief.points) <= _SMALL:
            return surrogate.believe(belief.points)
        rows = np.argpartition(np.abs(belief.safety), _LEAST_SURE)[:_LEAST_SURE]
        fresh = surrogate.believe(belief.points[rows])
        belief = Belief(belief.points, belief.mean.copy(), belief.deviation.copy(), belief.member.copy())
        belief.mean[rows], belief.deviation[rows], belief.member[rows] = (
            fresh.mean,
            fresh.deviation,
            fresh.member,
        )
        return belief

    def _sift(self, index: int, surrogate: Surrogate) -> None:
        seed, size = self._seeds[index]
        rng = np.random.default_rng(seed)
        points, ratios = draw(self.proposal, size, rng)
        chance = max(1 / (1 + index) ** 2, 0.005)
        lucky = rng.random(size) < chance
        central = np.einsum("ij,ij->i", points, points) < self._safe_radius() ** 2
        rows = np.flatnonzero(lucky | ~central)
        belief = surrogate.believe(points[rows])
        wanted = (belief.safety < _SURE) & ~central[rows]
        kept = wanted | lucky[rows]
        self._beliefs.append(belief[kept])
        self._ratios.append((ratios[rows] / np.where(wanted, 1, chance))[kept])

    def _safe_radius(self) -> float:
        """Well inside every doubtful point so far. Most of a Monte Carlo population needs no prediction."""
        doubtful = [belief.points[belief.safety < _SURE] for belief in self._beliefs[:10]]
        if sum(map(len, doubtful)) < 20:
            return 0.0
        return 0.9 * float(np.linalg.norm(np.vstack(doubtful), axis=1).min())
