"""The default method: search once, then adapt all the regions together until the target is met."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...model.errors import Halt, Status
from ...model.limit_state import LimitState
from ...sampling import cross_entropy
from ...sampling.amis import BeamMixture
from ...sampling.directional import Beam
from ...sampling.population import effective_size
from ..run import Run
from .sampler import Sampler
from .search import MOST_REGIONS, Search

LEAST_EFFECTIVE = 50
_MOST_BARREN_STAGES = 15
_ELITE = 0.15


class AdaptiveSampler(Sampler):
    mixture: BeamMixture

    def __init__(self, run: Run, guide: LimitState) -> None:
        super().__init__(run, guide)
        self._search = Search(guide, run.rng)
        self._followed: set[int] = set()

    def solve(self) -> None:
        self._search.run(self.run.head_start)
        self._aim()
        self._reach_failure()
        while not self._is_precise():
            if not self._search.is_common:
                self._adapt()
            self.draw(self.mixture, self.next_size())
        if not self._search.is_complete and len(self._search.planes) == MOST_REGIONS:
            raise Halt(Status.FAILURE, f"there are more than {MOST_REGIONS} failure regions to follow")
        if not self._search.is_complete:
            raise Halt(Status.MAXIMUMCALLS, "the budget cut the search short, so regions may be missing")

    def _aim(self) -> None:
        """An isotropic beam, for failure that has no direction or was missed, and one for each region."""
        search, law = self._search, self.law
        probabilities = np.array([max(search.probability(plane), 1e-300) for plane in search.planes])
        beams = [Beam.on_half_space(plane.axis, plane.distance, law) for plane in search.planes]
        radial = not beams or search.radial_probability > 3 * probabilities.sum()
        shift = 0.0 if search.is_common else 2.5 if radial else beams[int(probabilities.argmax())].shift
        isotropic = Beam(np.zeros(law.dimension), 0.0, shift, 1.0 if search.is_common else 1.5)
        shares = np.sqrt(probabilities)
        shares = np.append(3.0 if radial else 0.1, shares / shares.sum() if beams else [])
        self.mixture = BeamMixture([isotropic, *beams], cross_entropy.with_floors(shares))
        self.points = [None, *(plane.point for plane in search.planes)]

    def _reach_failure(self) -> None:
        """Draw pilots until one fails often enough. Meanwhile, aim at its lowest values of g."""
        for stage in range(_MOST_BARREN_STAGES):
            size = max(200, 50 * len(self.mixture.beams), 2 * self.law.dimension if stage else 0)
            values = self.draw(self.mixture, min(size, max(self.run.budget.remaining // 3, 50)))
            pile = self.pile
            if (values <= 0).mean() >= 0.05 or (pile.values <= 0).sum() >= 30:
                return
            level = max(float(np.quantile(values, _ELITE, method="lower")), 0.0)
            elite = pile.values <= level if (values <= level).mean() < 0.5 else pile.values < level
            if elite.sum() >= 5:
                self._update(elite)
            elif not elite.any():  # g is flat: all that is left to try is further out
                first, *others = self.mixture.beams
                self.mixture = replace(
                    self.mixture, beams=[replace(first, shift=min(first.shift + 1, 7.0)), *others]
                )
        if not self.pile.masses.any():
            raise Halt(Status.FAILURE, f"the search gave up after {self.run.budget.calls} calls")

    def _is_precise(self) -> bool:
        pile = self.pile
        seasoned = pile.stages >= 2 and effective_size(pile.masses) >= LEAST_EFFECTIVE
        return seasoned and self.run.target.met(*pile.estimate()) and self._outlier() is None

    def _adapt(self) -> None:
        if (row := self._outlier()) is not None:
            self._follow(row)
        if self.pile.masses.any():
            self._update(self.pile.masses > 0)

    def _update(self, elite: Array) -> None:
        pile, before = self.pile, self.mixture
        self.mixture, turned = cross_entropy.update(
            self.mixture, pile.directions[elite], pile.scores[elite], pile.weights[elite]
        )
        self.points += [None] * (len(self.mixture.beams) - len(self.points))
        overfitted = turned and self.law.dimension > 0.05 * effective_size(pile.weights[elite])
        if overfitted and self.run.budget.remaining > len(pile):
            self.restart = True
        elif overfitted:  # too late to start again, and the points must not judge an axis that they chose
            self.mixture, self.points = before, self.points[: len(before.beams)]

    def _outlier(self) -> int | None:
        """A failing point far heavier than the others: the sign of a region that no beam covers."""
        masses = self.pile.masses
        if len(self._followed) >= 10 or self._search.is_common or np.count_nonzero(masses) < 30:
            return None
        row = int(masses.argmax())
        heavy = masses[row] > max(
            0.03 * masses.sum(), 40 * masses[masses > 0].mean() * (1 - masses[row] / masses.sum())
        )
        return row if heavy and self.pile.rows[row] not in self._followed else None

    def _follow(self, row: int) -> None:
        pile, search = self.pile, self._search
        self._followed.add(int(pile.rows[row]))
        radius = float(self.law.radius(pile.scores[row]))
        complete = search.is_complete
        found = search.follow(radius * pile.directions[row], sure_to_matter=True)
        search.is_complete = complete  # the point is in the sample already, with its weight
        if found:
            plane = search.planes[-1]
            beam, point = Beam.on_half_space(plane.axis, plane.distance, self.law), plane.point
        elif self.law.dimension <= 10:  # a curved flank of a known region
            beam, point = Beam.on_half_space(pile.directions[row], 0.9 * radius, self.law), None
        else:
            return
        self.mixture = BeamMixture([*self.mixture.beams, beam], np.append(0.8 * self.mixture.shares, 0.2))
        self.points.append(point)
