"""A population of any size that holds only the points that matter."""

import numpy as np

from .._arrays import Array, Generator, chunks
from ..kriging.surrogate import Belief, Surrogate
from .population import Population
from .proposals import Proposal, draw

_SURELY_SAFE = 7.0  # in kriging deviations
_CHUNK = 20_000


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
        self._update(surrogate)
        if not self._seeds:
            self._scanned_with = surrogate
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
        self._update(surrogate)
        if len(self._beliefs) > 1:
            self._beliefs, self._ratios = [Belief.join(self._beliefs)], [np.concatenate(self._ratios)]
        return Population(self._beliefs[0].points, self._ratios[0] / self.draws, self.draws), self._beliefs[0]

    def _update(self, surrogate: Surrogate) -> None:
        if surrogate is not self._surrogate:
            self._beliefs = [surrogate.believe(belief.points) for belief in self._beliefs]
            self._surrogate = surrogate

    def _sift(self, index: int, surrogate: Surrogate) -> None:
        seed, size = self._seeds[index]
        rng = np.random.default_rng(seed)
        points, ratios = draw(self.proposal, size, rng)
        belief = surrogate.believe(points)
        chances = np.where(belief.safety < _SURELY_SAFE, 1.0, 1 / (1 + index) ** 2 if index < 10 else 0.01)
        kept = rng.random(size) < chances
        self._beliefs.append(belief[kept])
        self._ratios.append(ratios[kept] / chances[kept])
