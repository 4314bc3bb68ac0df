"""The default variant of CE-AMIS: search once for the failure regions, then sample them all together."""

from dataclasses import replace

import numpy as np

from ...base.study import Study
from ...bridge.arrays import Array, unit
from ...exploration.design_points import MOST_INPUTS_FOR_RAY_AXIS, MOST_REGIONS, DesignPointSearch
from ...running.limit_state import LimitState
from ...sampling import cross_entropy
from ...sampling.amis import DirectionalMixture
from ...sampling.directional import DirectionalProposal
from ...sampling.population import effective_size
from ...support.errors import Halt, Status
from .sampler import Sampler

# The effective number of failing points that a study must reach. With fewer it would take fewer calls, but
# the estimated variance would be too noisy.
LEAST_EFFECTIVE = 50

# The first mixture. Failure is called radial if it depends on the radius rather than on the direction.
_RADIAL_FACTOR = 3  # that is assumed if the radial probability is this many times that of the regions found
_RADIAL_SCORE = 2.5  # the isotropic component then starts with this mean score
_RADIAL_WEIGHT = 3.0  # and with this weight, against 1 for the regions
_DEFENSIVE_WEIGHT = 0.1  # its weight if failure is not radial
_ISOTROPIC_WIDTH = 1.5  # the first standard deviation of its scores
_HIGHEST_SCORE = 7.0  # the furthest that its mean score is pushed when g is constant

# The pilot stages, which go on until enough points fail.
_PILOT_SIZE = 200  # the least number of points in one
_PILOT_SIZE_PER_COMPONENT = 50
_MOST_PILOTS = 15
_ENOUGH_FAILING_SHARE = 0.05  # of the last pilot
_ENOUGH_FAILURES = 30  # in all the pilots together
_ELITE_QUANTILE = 0.15  # until then, the mixture is fitted to the points under this quantile of g
_LEAST_ELITE = 5  # if there are this many of them

# The correction of a noisy axis by a linear regression.
_REGRESSION_RUNS_PER_INPUT = 3  # the least that it needs
_MOST_AXIS_ERRORS = 4  # it is accepted if it turns the axis by less than this many times the axis's error

# With more inputs per effective point than this, fitting an axis to the sample biases the estimate.
_MOST_INPUTS_PER_POINT = 0.05

# An outlier is a failing point of very large weight. Lower limits start more searches.
_OUTLIER_SHARE = 0.03  # it holds at least this share of the estimate
_OUTLIER_WEIGHTS = 40  # and weighs as much as this many average failing points
_MOST_OUTLIERS = 10  # that start a search
_NEW_COMPONENT_SHARE = 0.2  # of the draws, for the component that is added for an outlier


class AdaptiveSampler(Sampler):
    """The state of a study with the default variant (theory/ce_amis).

    The first component of ``mixture`` is isotropic. Each of the others covers one failure region.
    """

    mixture: DirectionalMixture

    def __init__(self, study: Study, guide: LimitState) -> None:
        super().__init__(study, guide)
        self._search = DesignPointSearch(guide, study.rng, may_thicken=guide is study.limit_state)
        self._searched_outliers: set[int] = set()  # their positions among the model's runs

    def solve(self) -> None:
        """Search, then sample until the target is met. Raise ``Halt`` if the search was not complete."""
        search = self._search
        search.run(self.study.head_start)
        self._build_first_mixture()
        self._draw_pilots()
        self._correct_noisy_axes()
        while not self._is_precise():
            if not search.is_failure_common:
                self._adapt()
            self.draw(self.mixture, self.next_size())
        require_complete_search(search)

    def _build_first_mixture(self) -> None:
        """Make a component for each region, and an isotropic one for radial failure and missed regions."""
        search = self._search
        probabilities = np.array([max(search.probability(plane), 1e-300) for plane in search.planes])
        components = [
            DirectionalProposal.on_half_space(plane.axis, plane.distance, self.standard_distribution)
            for plane in search.planes
        ]
        is_radial = not components or search.radial_probability > _RADIAL_FACTOR * probabilities.sum()

        no_axis = np.zeros(self.standard_distribution.dimension)
        if search.is_failure_common:
            isotropic = DirectionalProposal(no_axis)  # the input distribution: plain Monte Carlo
        elif is_radial:
            isotropic = DirectionalProposal(no_axis, shift=_RADIAL_SCORE, width=_ISOTROPIC_WIDTH)
        else:
            likeliest = components[int(probabilities.argmax())]
            isotropic = DirectionalProposal(no_axis, shift=likeliest.shift, width=_ISOTROPIC_WIDTH)

        shares = np.array([_RADIAL_WEIGHT if is_radial else _DEFENSIVE_WEIGHT])
        if components:
            roots = np.sqrt(probabilities)
            shares = np.append(shares, roots / roots.sum())
        self.mixture = DirectionalMixture([isotropic, *components], cross_entropy.with_least_shares(shares))
        self.points = [None, *(plane.point for plane in search.planes)]

    def _draw_pilots(self) -> None:
        """Draw pilot stages until enough points fail. After each, move the mixture towards the lowest g."""
        for stage in range(_MOST_PILOTS):
            values = self.draw(self.mixture, self._pilot_size(is_first=stage == 0))
            failures_so_far = (self.sample.values <= 0).sum()
            if (values <= 0).mean() >= _ENOUGH_FAILING_SHARE or failures_so_far >= _ENOUGH_FAILURES:
                return
            is_elite = self._elite(values)
            if is_elite.sum() >= _LEAST_ELITE:
                self._fit_mixture(is_elite)
            elif not is_elite.any():  # g is constant, so it gives no direction
                self._push_isotropic_outwards()
        if not self.sample.masses.any():
            raise Halt(Status.FAILURE, f"the search gave up after {self.study.budget.calls} calls")

    def _pilot_size(self, is_first: bool) -> int:
        """Return the size of the next pilot, which takes at most about a third of the remaining budget."""
        size = max(_PILOT_SIZE, _PILOT_SIZE_PER_COMPONENT * len(self.mixture.components))
        if not is_first:
            size = max(size, 2 * self.standard_distribution.dimension)
        affordable = max(self.study.budget.remaining // 3, _PILOT_SIZE_PER_COMPONENT)
        return min(size, affordable)

    def _elite(self, pilot_values: Array) -> Array:
        """Return a mask of the points of the whole sample whose g is under a low quantile of the pilot's."""
        level = max(float(np.quantile(pilot_values, _ELITE_QUANTILE, method="lower")), 0.0)
        is_level_on_plateau = (pilot_values <= level).mean() >= 0.5
        if is_level_on_plateau:
            return self.sample.values < level
        return self.sample.values <= level

    def _push_isotropic_outwards(self) -> None:
        isotropic, *others = self.mixture.components
        isotropic = replace(isotropic, shift=min(isotropic.shift + 1, _HIGHEST_SCORE))
        self.mixture = replace(self.mixture, components=[isotropic, *others])

    def _correct_noisy_axes(self) -> None:
        """Replace each axis from noisy finite differences by that of a regression on the pilots' values."""
        if not any(plane.axis_error for plane in self._search.planes):
            return
        sample = self.sample
        components = list(self.mixture.components)
        likeliest_component = self.mixture.responsibilities(sample.directions, sample.scores).argmax(axis=1)
        points = self.standard_distribution.radius(sample.scores)[:, None] * sample.directions
        for index, plane in enumerate(self._search.planes, start=1):
            rows = (likeliest_component == index) & np.isfinite(sample.values)
            if not plane.axis_error or rows.sum() <= _REGRESSION_RUNS_PER_INPUT * (
                self.standard_distribution.dimension + 1
            ):
                continue
            regressors = np.column_stack([points[rows], np.ones(rows.sum())])
            coefficients = np.linalg.lstsq(regressors, sample.values[rows], rcond=None)[0]
            axis = -unit(coefficients[:-1])
            if np.linalg.norm(axis - plane.axis) < _MOST_AXIS_ERRORS * plane.axis_error:
                components[index] = DirectionalProposal.on_half_space(
                    axis, plane.distance, self.standard_distribution
                )
                self.points[index] = plane.distance * axis
        self.mixture = replace(self.mixture, components=components)

    def _is_precise(self) -> bool:
        """Return whether the target is met, by a sample that is large enough and has no new outlier."""
        sample = self.sample
        is_large_enough = sample.stages >= 2 and effective_size(sample.masses) >= LEAST_EFFECTIVE
        return is_large_enough and self.study.target.met(*self.estimate()) and self._new_outlier() is None

    def _adapt(self) -> None:
        """Add a component for an outlier if there is one, and fit the mixture to the failing points."""
        row = self._new_outlier()
        if row is not None:
            self._cover_outlier(row)
        if self.sample.masses.any():
            self._fit_mixture(self.sample.masses > 0)

    def _fit_mixture(self, is_elite: Array) -> None:
        """Make a cross-entropy update with the elite points of the sample.

        An axis that is fitted to few points would bias the estimate from those points. The estimator then
        starts again with the next stage. If the budget is too small for that, the update is not made.
        """
        sample = self.sample
        weights = sample.weights[is_elite]
        mixture, has_fitted_axis = cross_entropy.update(
            self.mixture, sample.directions[is_elite], sample.scores[is_elite], weights
        )
        if has_fitted_axis and self.standard_distribution.dimension > _MOST_INPUTS_PER_POINT * effective_size(
            weights
        ):
            if self.study.budget.remaining <= len(sample):
                return
            self.restart = True
        self.mixture = mixture
        self.points += [None] * (len(mixture.components) - len(self.points))

    def _new_outlier(self) -> int | None:
        """Return the row of a failing point of very large weight that has started no search yet, or None.

        Such a point suggests a failure region that no component covers.
        """
        masses = self.sample.masses
        if (
            len(self._searched_outliers) >= _MOST_OUTLIERS
            or self._search.is_failure_common
            or np.count_nonzero(masses) < _ENOUGH_FAILURES
        ):
            return None
        row = int(masses.argmax())
        share_of_others = 1 - masses[row] / masses.sum()
        limit = max(
            _OUTLIER_SHARE * masses.sum(), _OUTLIER_WEIGHTS * masses[masses > 0].mean() * share_of_others
        )
        if masses[row] > limit and self.sample.rows[row] not in self._searched_outliers:
            return row
        return None

    def _cover_outlier(self, row: int) -> None:
        """Search for a region from this point of the sample, and add a component for what is found."""
        self._searched_outliers.add(int(self.sample.rows[row]))
        direction = self.sample.directions[row]
        radius = float(self.standard_distribution.radius(self.sample.scores[row]))
        if self._search.search_from_sampled(radius * direction):
            plane = self._search.planes[-1]
            self._add_component(plane.axis, plane.distance, plane.point)
        elif (
            self.standard_distribution.dimension <= MOST_INPUTS_FOR_RAY_AXIS
        ):  # the point lies on a curved side of a known region
            self._add_component(direction, 0.9 * radius, None)

    def _add_component(self, axis: Array, distance: float, design_point: Array | None) -> None:
        """Add a component for the half-space ``axis . u >= distance``."""
        component = DirectionalProposal.on_half_space(axis, distance, self.standard_distribution)
        shares = np.append((1 - _NEW_COMPONENT_SHARE) * self.mixture.shares, _NEW_COMPONENT_SHARE)
        self.mixture = DirectionalMixture([*self.mixture.components, component], shares)
        self.points.append(design_point)


def require_complete_search(search: DesignPointSearch) -> None:
    """End the study without convergence if its search may have left regions out."""
    if not search.is_complete and len(search.planes) == MOST_REGIONS:
        raise Halt(Status.FAILURE, f"there are more than {MOST_REGIONS} failure regions to follow")
    if not search.is_complete:
        raise Halt(Status.MAXIMUMCALLS, "the budget cut the search short, so regions may be missing")
