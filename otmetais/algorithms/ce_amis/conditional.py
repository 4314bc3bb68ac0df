"""CE-AMIS with evidence (theory/evidence).

A measurement confines the inputs to a thin layer, which a distribution of directions cannot follow. So the
proposals are Gaussian mixtures here.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ...base.study import Study
from ...bridge.arrays import Array
from ...evidence.annealing import flat_smoothing, next_smoothing
from ...evidence.plausibility import CHECK_EVIDENCE, IMPOSSIBLE, impossible_evidence
from ...exploration.design_points import DesignPointSearch
from ...sampling.estimate import Estimate, SampleDetails
from ...sampling.mixture_fit import fit_gaussian, fit_mixture
from ...sampling.population import Population, effective_size, resample
from ...sampling.proposals import Gaussian, GaussianMixture, Isotropic, Mixture, Proposal
from ...support.errors import Halt, Status
from .adaptive import LEAST_EFFECTIVE, require_complete_search
from .ce_amis_estimate import CEAMISEstimate
from .conditional_sample import ConditionalSample
from .sampler import LEAST_CALLS, unseen_scatter_variance

_LEAST_STAGE = 400
_STAGE_PER_INPUT = 20
_KEPT_SHARE = 0.2  # of a stage: the effective size to which a mixture is fitted
_MOST_STAGES = 25  # to reach the posterior, and again to reach its failure domain
_STAGE_DIVISOR = 6  # a late stage is at least this part of the sample so far
_FURTHEST_CENTRE = 9.0  # of a proposal; the model need not be run beyond it
_FITTED_POINTS = 2000
_MOST_MISSING = 0.1  # of the posterior or of its failure domain, on runs that gave no value
_PRIOR_SHARE = 0.05  # of the proposal for the posterior, which bounds the weights
# Of the proposal for failure: the fit to the failing runs, the posterior, and the regions of the search.
_SHARES = np.array([0.55, 0.25, 0.2])
_NO_AGREEMENT = f"the sample has found too few inputs that agree with the evidence: {CHECK_EVIDENCE}"
_NO_FAILURE = "too few runs both fail and agree with the evidence"


class ConditionalSampler:
    """The state of one analysis. It samples the posterior first, and then its failure domain."""

    def __init__(self, study: Study) -> None:
        study.budget.require_at_least(LEAST_CALLS)
        dimension = study.limit_state.space.dimension
        self._study = study
        self._search = DesignPointSearch(study.limit_state, study.rng)
        self._sample = ConditionalSample(study.limit_state.problem, dimension)
        self._prior = Isotropic(dimension)
        self._stage_size = max(_LEAST_STAGE, _STAGE_PER_INPUT * dimension)

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""
        sample = self._sample
        self._search.run(self._study.head_start)
        self._draw(self._prior, self._stage_size)
        self._anneal(
            sample.log_weights_for_fits, self._posterior_proposal, _NO_AGREEMENT, impossible_evidence()
        )
        if sample.evidence_details().plausibility < IMPOSSIBLE:
            raise impossible_evidence()
        of_failure = partial(sample.log_weights_for_fits, 0.0)
        self._anneal(of_failure, self._failure_proposal, _NO_FAILURE, Halt(Status.FAILURE, _NO_FAILURE))

        first_late_run = len(sample)
        while not sample.first_counted or not self._is_precise():
            size = max(self._stage_size, len(sample) // _STAGE_DIVISOR)
            self._draw(self._failure_proposal(special.softmax(of_failure(0.0))), size)
            sample.first_counted = first_late_run
        require_complete_search(self._search)
        missing = [weights @ sample.is_missing / weights.sum() for weights in (sample.weights, sample.masses)]
        if max(missing) > _MOST_MISSING:
            text = "the answer rests on runs that gave no value, where the evidence is unknown: use MetaIS"
            raise Halt(Status.FAILURE, text)

    def conclude(self, quickly: bool) -> Estimate:
        """Return the estimate from the stages that have been run."""
        sample = self._sample
        if len(sample) < 2 or not sample.weights.any():
            return CEAMISEstimate(0.0, 0.25, search_calls=0, regions=[])
        failing = sample.masses > 0
        probability, variance = self._estimate()
        return CEAMISEstimate(
            probability,
            variance if failing.any() else 0.25,
            (Population(sample.points, sample.masses, len(sample))[failing],),
            sample=SampleDetails(sample.rows, len(sample) * sample.weights, failing, is_truncated=False),
            evidence=sample.evidence_details(),
            search_calls=0,
            regions=[],
        )

    def _anneal(
        self,
        log_weights: Callable[[float], Array],
        proposal_for: Callable[[Array], Proposal],
        if_stalled: str,
        if_too_far: Halt,
    ) -> None:
        """Draw stages until the weights need no smoothing. End the study if they do not come to that."""
        smoothing = flat_smoothing(self._sample.values)
        for _ in range(_MOST_STAGES):
            smoothing = next_smoothing(log_weights, smoothing, _KEPT_SHARE * self._stage_size)
            if not smoothing:
                return
            weights = special.softmax(log_weights(smoothing))
            centre = weights @ self._sample.points
            if centre @ centre > _FURTHEST_CENTRE**2 + len(centre):
                raise if_too_far
            self._draw(proposal_for(weights), self._stage_size)
        raise Halt(Status.FAILURE, if_stalled)

    def _posterior_proposal(self, weights: Array) -> Proposal:
        return Mixture([self._fit(weights), self._prior], np.array([1 - _PRIOR_SHARE, _PRIOR_SHARE]))

    def _failure_proposal(self, masses: Array) -> Proposal:
        """Return a proposal for these masses, for the posterior, and for the regions of the search."""
        weights = special.softmax(self._sample.log_weights_for_fits(0.0))
        parts = [self._fit(masses), self._posterior_proposal(weights)]
        if self._search.planes:
            points = self._sample.points[resample(weights, _FITTED_POINTS, self._study.rng)]
            normal = fit_gaussian(points, min(effective_size(weights), _FITTED_POINTS))
            moved = [_onto_plane(normal, plane.axis, plane.distance) for plane in self._search.planes]
            parts.append(GaussianMixture(moved, np.ones(len(moved))))
        return Mixture(parts, _SHARES[: len(parts)])

    def _fit(self, weights: Array) -> Proposal:
        return fit_mixture(self._sample.points, weights, 1.0, self._study.rng, may_be_thin=True)

    def _estimate(self) -> tuple[float, float]:
        probability, variance = self._sample.estimate()
        return probability, variance + unseen_scatter_variance(self._study.limit_state, self._sample.masses)

    def _is_precise(self) -> bool:
        is_large_enough = effective_size(self._sample.masses) >= LEAST_EFFECTIVE
        return is_large_enough and self._study.target.met(*self._estimate())

    def _draw(self, proposal: Proposal, size: int) -> None:
        """Run one stage on the model. If it is cut short, the finished runs count."""
        limit_state = self._study.limit_state
        self._study.budget.require_calls()
        rng = self._study.rng
        points = rng.permutation(proposal.sample(limit_state.scheduler.whole_blocks(size), rng))
        first_row = limit_state.runner.size
        try:
            limit_state.outputs(points)
        finally:
            outputs = limit_state.runner.runs()[1]
            ends_study = limit_state.problem.is_failed_run_with_policy("error", outputs[first_row:])
            count = int(np.append(ends_study, True).argmax())
            if not np.isnan(outputs[first_row : first_row + count, 0]).all():
                self._sample.add(proposal, points[:count], first_row, outputs)
                self._study.report(*self._estimate())


def _onto_plane(normal: Gaussian, axis: Array, distance: float) -> Gaussian:
    """Return the Gaussian with its centre at its likeliest point of the half-space axis . u >= distance."""
    extra_variances = normal.scales**2 - normal.width**2
    covariance_with_axis = normal.width**2 * axis + normal.axes @ (extra_variances * (normal.axes.T @ axis))
    step = max(distance - axis @ normal.centre, 0) / (axis @ covariance_with_axis)
    return replace(normal, centre=normal.centre + step * covariance_with_axis)
