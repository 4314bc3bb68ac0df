"""CE-AMIS with evidence (theory/evidence).

A measurement confines the inputs to a thin layer, which a distribution of directions cannot follow. So the
proposals are Gaussian mixtures here. For their fits, each run is weighted against all of them. A mixture is
dense at the runs that it was fitted to, so such weights would make the estimate too low. The estimate takes
only the last stages, and weights each run against its own proposal.
"""

from collections.abc import Callable

import numpy as np
from scipy import spatial, special

from ...base.study import Study
from ...bridge.arrays import Array
from ...events.logic import combine
from ...evidence.annealing import flat_smoothing, next_smoothing
from ...evidence.plausibility import IMPOSSIBLE, impossible_evidence, plausibility
from ...exploration.design_points import DesignPointSearch
from ...kriging.warping import Warp, row_scales
from ...sampling.estimate import Estimate, EvidenceDetails, SampleDetails
from ...sampling.mixture_fit import fit_gaussian, fit_mixture
from ...sampling.population import Population, effective_size, resample
from ...sampling.proposals import Gaussian, GaussianMixture, Isotropic, Mixture, Proposal
from ...support.errors import Halt, Status
from ...surrogate.evidence_surrogate import Likelihood
from .adaptive import LEAST_EFFECTIVE, require_complete_search
from .ce_amis_estimate import CEAMISEstimate
from .sampler import LEAST_CALLS, unseen_scatter_variance

_LEAST_STAGE = 400
_STAGE_PER_INPUT = 20
_KEPT_SHARE = 0.2  # of a stage: the effective size to which a mixture is fitted
_MOST_STAGES = 25  # to reach the posterior, and again to reach its failure domain
_STAGE_DIVISOR = 6  # a late stage is at least this part of the sample so far
_FITTED_POINTS = 2000
_MOST_MISSING = 0.1  # of the posterior or of its failure domain, on runs that gave no value
_PRIOR_SHARE = 0.05  # of every proposal, which bounds the weights
# Of the proposal for failure: the fit to the failing runs, the posterior, and the regions of the search.
_SHARES = np.array([0.55, 0.25, 0.2])


class ConditionalSampler:
    """The state of one analysis. It samples the posterior first, and then its failure domain."""

    def __init__(self, study: Study) -> None:
        study.budget.require_at_least(LEAST_CALLS)
        self._study = study
        self._limit_state = study.limit_state
        self._observations = study.limit_state.problem.observations
        self._search = DesignPointSearch(study.limit_state, study.rng)
        self._prior = Isotropic(study.limit_state.space.dimension)
        self._stage_size = max(_LEAST_STAGE, _STAGE_PER_INPUT * self._prior.dimension)
        self._stages: list[tuple[Proposal, int]] = []
        self._points = np.empty((0, self._prior.dimension))
        self._rows = np.empty(0, int)  # among all the runs of the study
        self._log_denominators = np.empty(0)  # of the sum of size * density over the stages
        self._log_ratios = np.empty(0)  # of the inputs' density to that of each run's own proposal
        self._first_counted = np.inf  # the first run of the last stages
        # A row for each observation, and a last one for the failure event: g at each run, and its likelihood.
        self._values = np.empty((0, 0))
        self._likelihoods: list[Likelihood] = []
        self._units: list[Array] = []

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""
        self._search.run(self._study.head_start)
        self._draw(self._prior, self._stage_size)
        if not self._anneal(self._log_weights, self._posterior_proposal):
            raise impossible_evidence()
        if self._plausibility() < IMPOSSIBLE:
            raise impossible_evidence()
        if not self._anneal(lambda smoothing: self._log_weights(0.0, smoothing), self._failure_proposal):
            raise Halt(Status.FAILURE, "too few runs both fail and agree with the evidence")
        self._first_counted = len(self._points)
        while True:
            size = max(self._stage_size, len(self._points) // _STAGE_DIVISOR)
            self._draw(self._failure_proposal(special.softmax(self._log_weights(0.0, 0.0))), size)
            is_large_enough = effective_size(self._masses()) >= LEAST_EFFECTIVE
            if is_large_enough and self._study.target.met(*self._estimate()):
                break
        require_complete_search(self._search)
        is_missing = np.isnan(self._limit_state.runner.runs()[1][self._rows, 0])
        shares = [weights @ is_missing / weights.sum() for weights in (self._weights(), self._masses())]
        if max(shares) > _MOST_MISSING:
            text = "the answer rests on runs that gave no value, where the evidence is unknown: use MetaIS"
            raise Halt(Status.FAILURE, text)

    def conclude(self, quickly: bool) -> Estimate:
        """Return the estimate from the stages that have been run."""
        if len(self._points) < 2 or not self._weights().any():
            return CEAMISEstimate(0.0, 0.25, search_calls=0, regions=[])
        count = len(self._points)
        weights = self._weights()
        failing = self._masses() > 0
        posterior = Population(self._points, weights, count)
        probability, variance = self._estimate()
        evidence = EvidenceDetails(
            log_probability=float(special.logsumexp(self._counted_log_weights())),
            variation=float(np.sqrt(max(weights @ weights - 1 / self._counted_size, 0))),
            largest_log=sum(likelihood.largest_log for likelihood in self._likelihoods),
            plausibility=self._plausibility(),
            posterior=posterior[weights > 0],
        )
        return CEAMISEstimate(
            probability,
            variance if failing.any() else 0.25,
            (posterior[failing],),
            sample=SampleDetails(self._rows, count * weights, failing, is_truncated=False),
            evidence=evidence,
            search_calls=0,
            regions=[],
        )

    def _anneal(
        self, log_weights: Callable[[float], Array], proposal_for: Callable[[Array], Proposal]
    ) -> bool:
        """Draw stages until the weights need no smoothing. Return False if they never come to that."""
        smoothing = flat_smoothing(self._values)
        for _ in range(_MOST_STAGES):
            smoothing = next_smoothing(log_weights, smoothing, _KEPT_SHARE * self._stage_size)
            if not smoothing:
                return True
            weights = special.softmax(log_weights(smoothing))
            centre = weights @ self._points
            if centre @ centre > -4 * np.log(IMPOSSIBLE) + self._prior.dimension:
                return False  # no input lies so far out, and the model need not be run there
            self._draw(proposal_for(weights), self._stage_size)
        return False

    def _posterior_proposal(self, weights: Array) -> Proposal:
        fitted = fit_mixture(self._points, weights, 1.0, self._study.rng, may_be_thin=True)
        return Mixture([fitted, self._prior], np.array([1 - _PRIOR_SHARE, _PRIOR_SHARE]))

    def _failure_proposal(self, masses: Array) -> Proposal:
        """Return a proposal for these masses, for the posterior, and for the regions of the search."""
        weights = special.softmax(self._log_weights(0.0))
        parts = [
            fit_mixture(self._points, masses, 1.0, self._study.rng, may_be_thin=True),
            self._posterior_proposal(weights),
        ]
        if self._search.planes:
            sample = self._points[resample(weights, _FITTED_POINTS, self._study.rng)]
            normal = fit_gaussian(sample, min(effective_size(weights), _FITTED_POINTS))
            moved = [_onto_plane(normal, plane.axis, plane.distance) for plane in self._search.planes]
            parts.append(GaussianMixture(moved, np.ones(len(moved))))
        return Mixture(parts, _SHARES[: len(parts)])

    def _log_weights(self, of_evidence: float, of_failure: float | None = None) -> Array:
        """Return the logs of the importance weights times the likelihood, under these smoothings.

        With a smoothing ``of_failure``, they include the indicator of the failure event.
        """
        logs = self._prior.log_density(self._points) - self._log_denominators
        smoothings = [of_evidence] * len(self._observations) + ([] if of_failure is None else [of_failure])
        for likelihood, values, smoothing in zip(self._likelihoods, self._values, smoothings):
            if likelihood.error is None and not smoothing:
                logs[values > 0] = -np.inf
            else:
                logs += likelihood.log_mean(values, np.full(len(values), smoothing))
        return logs

    @property
    def _counted_size(self) -> int:
        """The number of runs behind the estimate. Until the last stages have begun, it takes them all."""
        late = len(self._points) - self._first_counted
        return int(late) if late >= self._stage_size else len(self._points)

    def _counted_log_weights(self) -> Array:
        """Return the logs of the weights that the estimate uses, times the likelihood."""
        logs = self._log_weights(0.0)
        size = self._counted_size
        if size < len(logs):
            logs += (
                self._log_ratios
                - np.log(size)
                - self._prior.log_density(self._points)
                + self._log_denominators
            )
            logs[:-size] = -np.inf
        return logs

    def _weights(self) -> Array:
        """Return the weight of each run in the posterior. They sum to 1, unless all are 0."""
        logs = self._counted_log_weights()
        return special.softmax(logs) if np.isfinite(logs.max()) else np.zeros(len(logs))

    def _masses(self) -> Array:
        return self._weights() * (self._values[-1] <= 0)

    def _estimate(self) -> tuple[float, float]:
        """Return the ratio and its variance, which allows for one more heaviest failing point."""
        masses = self._masses()
        probability = float(masses.sum())
        influences = masses - probability * self._weights()
        variance = influences @ influences + masses.max() ** 2
        return probability, float(variance + unseen_scatter_variance(self._limit_state, masses))

    def _plausibility(self) -> float:
        posterior = Population(self._points, self._weights(), len(self._points))
        predictions = np.stack([self._values[:-1], 0 * self._values[:-1]], axis=1)
        log_evidence = float(special.logsumexp(self._counted_log_weights()))
        return plausibility(posterior, self._likelihoods[:-1], predictions, log_evidence)

    def _draw(self, proposal: Proposal, size: int) -> None:
        """Run one stage on the model. If it is cut short, the finished runs count."""
        limit_state = self._limit_state
        self._study.budget.require_calls()
        rng = self._study.rng
        points = rng.permutation(proposal.sample(limit_state.scheduler.whole_blocks(size), rng))
        first_row = limit_state.runner.size
        try:
            limit_state.outputs(points)
        finally:
            outputs = limit_state.runner.runs()[1][first_row:]
            count = int(
                np.append(limit_state.problem.is_failed_run_with_policy("error", outputs), True).argmax()
            )
            if not np.isnan(outputs[:count, 0]).all():
                self._add_stage(proposal, points[:count], first_row)
                self._study.report(*self._estimate())

    def _add_stage(self, proposal: Proposal, points: Array, first_row: int) -> None:
        self._stages.append((proposal, len(points)))
        at_old_points = np.empty(0)
        if len(self._points):
            new_term = np.log(len(points)) + proposal.log_density(self._points)
            at_old_points = np.logaddexp(self._log_denominators, new_term)
        terms = [np.log(size) + stage.log_density(points) for stage, size in self._stages]
        self._log_denominators = np.append(at_old_points, np.logaddexp.reduce(terms))
        self._log_ratios = np.append(
            self._log_ratios, self._prior.log_density(points) - proposal.log_density(points)
        )
        self._points = np.vstack([self._points, points])
        self._rows = np.append(self._rows, first_row + np.arange(len(points)))
        self._read_values(self._limit_state.runner.runs()[1][self._rows])

    def _read_values(self, outputs: Array) -> None:
        """Set the values of g from the outputs. A run without any takes those of its nearest neighbour."""
        problem = self._limit_state.problem
        is_missing = np.isnan(outputs[:, 0])
        filled = outputs.copy()
        if is_missing.any():
            nearest = spatial.KDTree(self._points[~is_missing]).query(self._points[is_missing])[1]
            filled[is_missing] = outputs[~is_missing][nearest]

        tables = [one.g_values(filled) for one in self._observations] + [problem.g_values(filled)]
        if not self._units:  # from the first stage, which follows the inputs' own distribution
            self._units = [row_scales(table.T) for table in tables]
            errors = [*(one.error for one in self._observations), None]
            self._likelihoods = [
                Likelihood(error, Warp(unit=float(units[0]))) for error, units in zip(errors, self._units)
            ]
        rules = [*(one.rule for one in self._observations), problem.rule]
        self._values = np.array(
            [combine(rule, table / units) for rule, table, units in zip(rules, tables, self._units)]
        )
        is_decided = is_missing & ~problem.is_failed_run_with_policy("ignore", outputs)
        self._values[-1, is_decided] = np.where(problem.failed(problem.g_values(outputs[is_decided])), -1, 1)


def _onto_plane(normal: Gaussian, axis: Array, distance: float) -> Gaussian:
    """Return the Gaussian with its centre at its likeliest point of the half-space axis . u >= distance."""
    along = normal.axes.T @ axis
    covariance_with_axis = normal.width**2 * axis + normal.axes @ (
        (normal.scales**2 - normal.width**2) * along
    )
    step = max(distance - axis @ normal.centre, 0) / (axis @ covariance_with_axis)
    return Gaussian(normal.centre + step * covariance_with_axis, normal.axes, normal.scales, normal.width)
