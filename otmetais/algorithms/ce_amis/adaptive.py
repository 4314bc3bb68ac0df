"""The default method: search once, then adapt all the regions together until the target is met."""

from dataclasses import replace

import numpy as np

from ...base.run import Run
from ...bridge.arrays import Array, unit
from ...exploration.design_points import MOST_REGIONS, RAY_DIMENSION, DesignPointSearch
from ...running.limit_state import LimitState
from ...sampling import cross_entropy
from ...sampling.amis import DirectionalMixture
from ...sampling.directional import DirectionalLaw
from ...sampling.population import effective_size
from ...support.errors import Halt, Status
from .sampler import Sampler

LEAST_EFFECTIVE = 50  # failing points to end on: calls, against a variance that is itself too noisy
# Pilots have so many points, and so many a component. They go on, for at most so many stages, until this
# share of one fails, or so many points in all. Meanwhile they aim at this quantile of g.
_PILOT, _PILOT_A_COMPONENT, _MOST_BARREN_STAGES = 200, 50, 15
_ENOUGH_SHARE, _ENOUGH_FAILURES, _ELITE, _LEAST_ELITE = 0.05, 30, 0.15, 5
# Failure is radial if the scouts give it this many times the regions' probability. The isotropic component
# then starts at this score, and with the larger of these weights against 1 for the regions.
_RADIAL_FACTOR, _RADIAL_SCORE, _RADIAL_WEIGHT, _DEFENSIVE_WEIGHT = 3, 2.5, 3.0, 0.1
_ISOTROPIC_WIDTH, _HIGHEST_SCORE = 1.5, 7.0
_MOST_INPUTS_A_POINT = 0.05  # of the effective sample, for a learnt axis to leave the estimate unbiased
# An outlier holds this share of the estimate and so many mean weights. Lower limits start more searches.
_OUTLIER_SHARE, _OUTLIER_WEIGHTS, _MOST_OUTLIERS = 0.03, 40, 10
# A regression needs so many runs an input, and is believed within this many times the axis's own doubt.
_RUNS_AN_INPUT, _MOST_WOBBLES = 3, 4
_NEW_SHARE = 0.2  # of the draws, for the component that an outlier brings


class AdaptiveSampler(Sampler):
    mixture: DirectionalMixture

    def __init__(self, run: Run, guide: LimitState) -> None:
        super().__init__(run, guide)
        self._search = DesignPointSearch(guide, run.rng, may_thicken=guide is run.limit_state)
        self._followed: set[int] = set()

    def solve(self) -> None:
        self._search.run(self.run.head_start)
        self._aim()
        self._reach_failure()
        self._sharpen()
        while not self._is_precise():
            if not self._search.is_common:
                self._adapt()
            self.draw(self.mixture, self.next_size())
        if not self._search.is_complete and len(self._search.planes) == MOST_REGIONS:
            raise Halt(Status.FAILURE, f"there are more than {MOST_REGIONS} failure regions to follow")
        if not self._search.is_complete:
            raise Halt(Status.MAXIMUMCALLS, "the budget cut the search short, so regions may be missing")

    def _aim(self) -> None:
        """A component for each region, and an isotropic one for failure that has none or was missed."""
        search, law = self._search, self.law
        probabilities = np.array([max(search.probability(plane), 1e-300) for plane in search.planes])
        components = [
            DirectionalLaw.on_half_space(plane.axis, plane.distance, law) for plane in search.planes
        ]
        radial = not components or search.radial_probability > _RADIAL_FACTOR * probabilities.sum()
        shift = (
            0.0
            if search.is_common
            else _RADIAL_SCORE
            if radial
            else components[int(probabilities.argmax())].shift
        )
        isotropic = DirectionalLaw(
            np.zeros(law.dimension), 0.0, shift, 1.0 if search.is_common else _ISOTROPIC_WIDTH
        )
        shares = np.sqrt(probabilities)
        shares = np.append(
            _RADIAL_WEIGHT if radial else _DEFENSIVE_WEIGHT, shares / shares.sum() if components else []
        )
        self.mixture = DirectionalMixture([isotropic, *components], cross_entropy.with_floors(shares))
        self.points = [None, *(plane.point for plane in search.planes)]

    def _reach_failure(self) -> None:
        """Draw pilots until one fails often enough. Meanwhile, aim at its lowest values of g."""
        for stage in range(_MOST_BARREN_STAGES):
            size = max(
                _PILOT,
                _PILOT_A_COMPONENT * len(self.mixture.components),
                2 * self.law.dimension if stage else 0,
            )
            values = self.draw(
                self.mixture, min(size, max(self.run.budget.remaining // 3, _PILOT_A_COMPONENT))
            )
            sample = self.sample
            if (values <= 0).mean() >= _ENOUGH_SHARE or (sample.values <= 0).sum() >= _ENOUGH_FAILURES:
                return
            level = max(float(np.quantile(values, _ELITE, method="lower")), 0.0)
            elite = sample.values <= level if (values <= level).mean() < 0.5 else sample.values < level
            if elite.sum() >= _LEAST_ELITE:
                self._update(elite)
            elif not elite.any():  # g is flat: all that is left to try is further out
                first, *others = self.mixture.components
                self.mixture = replace(
                    self.mixture,
                    components=[replace(first, shift=min(first.shift + 1, _HIGHEST_SCORE)), *others],
                )
        if not self.sample.masses.any():
            raise Halt(Status.FAILURE, f"the search gave up after {self.run.budget.calls} calls")

    def _sharpen(self) -> None:
        """Noisy differences leave an axis askew. A regression on the pilot's values sets it right."""
        sample, components = self.sample, list(self.mixture.components)
        if not any(plane.wobble for plane in self._search.planes):
            return
        owners = self.mixture.responsibilities(sample.directions, sample.scores).argmax(axis=1)
        points = self.law.radius(sample.scores)[:, None] * sample.directions
        for index, plane in enumerate(self._search.planes, start=1):
            rows = (owners == index) & np.isfinite(sample.values)
            if plane.wobble and rows.sum() > _RUNS_AN_INPUT * (self.law.dimension + 1):
                regressors = np.column_stack([points[rows], np.ones(rows.sum())])
                axis = -unit(np.linalg.lstsq(regressors, sample.values[rows], rcond=None)[0][:-1])
                if np.linalg.norm(axis - plane.axis) < _MOST_WOBBLES * plane.wobble:
                    components[index] = DirectionalLaw.on_half_space(axis, plane.distance, self.law)
                    self.points[index] = plane.distance * axis
        self.mixture = replace(self.mixture, components=components)

    def _is_precise(self) -> bool:
        sample = self.sample
        seasoned = sample.stages >= 2 and effective_size(sample.masses) >= LEAST_EFFECTIVE
        return seasoned and self.run.target.met(*sample.estimate()) and self._outlier() is None

    def _adapt(self) -> None:
        if (row := self._outlier()) is not None:
            self._follow(row)
        if self.sample.masses.any():
            self._update(self.sample.masses > 0)

    def _update(self, elite: Array) -> None:
        sample, before = self.sample, self.mixture
        self.mixture, turned = cross_entropy.update(
            self.mixture, sample.directions[elite], sample.scores[elite], sample.weights[elite]
        )
        self.points += [None] * (len(self.mixture.components) - len(self.points))
        overfitted = turned and self.law.dimension > _MOST_INPUTS_A_POINT * effective_size(
            sample.weights[elite]
        )
        if overfitted and self.run.budget.remaining > len(sample):
            self.restart = True
        elif overfitted:  # too late to start again, and the points must not judge an axis that they chose
            self.mixture, self.points = before, self.points[: len(before.components)]

    def _outlier(self) -> int | None:
        """A failing point far heavier than the others: the sign of a region that no component covers."""
        masses = self.sample.masses
        if (
            len(self._followed) >= _MOST_OUTLIERS
            or self._search.is_common
            or np.count_nonzero(masses) < _ENOUGH_FAILURES
        ):
            return None
        row = int(masses.argmax())
        heavy = masses[row] > max(
            _OUTLIER_SHARE * masses.sum(),
            _OUTLIER_WEIGHTS * masses[masses > 0].mean() * (1 - masses[row] / masses.sum()),
        )
        return row if heavy and self.sample.rows[row] not in self._followed else None

    def _follow(self, row: int) -> None:
        sample, search = self.sample, self._search
        self._followed.add(int(sample.rows[row]))
        radius = float(self.law.radius(sample.scores[row]))
        found = search.follow_sampled(radius * sample.directions[row])
        if found:
            plane = search.planes[-1]
            component, point = DirectionalLaw.on_half_space(plane.axis, plane.distance, self.law), plane.point
        elif self.law.dimension <= RAY_DIMENSION:  # a curved flank of a known region
            component = DirectionalLaw.on_half_space(sample.directions[row], 0.9 * radius, self.law)
            point = None
        else:
            return
        self.mixture = DirectionalMixture(
            [*self.mixture.components, component],
            np.append((1 - _NEW_SHARE) * self.mixture.shares, _NEW_SHARE),
        )
        self.points.append(point)
