"""The runs of CE-AMIS with evidence, and their importance weights (theory/evidence).

The fits weight each run against all the proposals. A mixture is dense at the runs that it was fitted to, so
such weights would make the estimate too low. The estimate takes only the last stages, and weights each run
against its own proposal.
"""

import numpy as np
from scipy import spatial, special

from ...bridge.arrays import Array
from ...events.logic import combine
from ...events.problem import Problem
from ...evidence.plausibility import plausibility
from ...kriging.warping import Warp, row_scales
from ...sampling.estimate import EvidenceDetails
from ...sampling.population import Population
from ...sampling.proposals import Isotropic, Proposal
from ...surrogate.evidence_surrogate import Likelihood


class ConditionalSample:
    """The ``points`` of all the stages, and their ``rows`` among the runs of the study.

    ``values`` has a row for each observation and a last one for the failure event: the scaled g of each run.
    ``is_missing`` says which runs gave no value. The estimate takes the runs from ``first_counted`` on.
    """

    def __init__(self, problem: Problem, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.rows = np.empty(0, int)
        self.values = np.empty((0, 0))
        self.is_missing = np.empty(0, bool)
        self.first_counted = 0
        self._problem = problem
        self._prior = Isotropic(dimension)
        self._stages: list[tuple[Proposal, int]] = []
        self._log_denominators = np.empty(0)  # of the sum over the stages of: size * density
        self._log_own_densities = np.empty(0)  # of each run's own proposal
        self._likelihoods: list[Likelihood] = []  # one for each row of the values
        self._units: list[Array] = []  # of the conditions behind each row

    def __len__(self) -> int:
        return len(self.points)

    def add(self, proposal: Proposal, points: Array, first_row: int, all_outputs: Array) -> None:
        """Add a stage that was drawn from a proposal. ``all_outputs`` are those of the study's runs."""
        self._stages.append((proposal, len(points)))
        at_old_points = self._log_denominators
        if len(self):
            new_term = np.log(len(points)) + proposal.log_density(self.points)
            at_old_points = np.logaddexp(at_old_points, new_term)
        terms = [np.log(size) + stage.log_density(points) for stage, size in self._stages]
        self._log_denominators = np.append(at_old_points, np.logaddexp.reduce(terms))
        self._log_own_densities = np.append(self._log_own_densities, proposal.log_density(points))
        self.points = np.vstack([self.points, points])
        self.rows = np.append(self.rows, first_row + np.arange(len(points)))
        self._read_values(all_outputs[self.rows])

    def log_weights_for_fits(self, of_evidence: float, of_failure: float | None = None) -> Array:
        """Return the logs of the weights against all the proposals, times the smoothed likelihood.

        With a smoothing ``of_failure``, they include the indicator of the failure event.
        """
        smoothings = [of_evidence] * len(self._problem.observations)
        if of_failure is not None:
            smoothings.append(of_failure)
        return (
            self._prior.log_density(self.points) - self._log_denominators + self._log_likelihood(smoothings)
        )

    @property
    def weights(self) -> Array:
        """The weight of each run in the posterior. They sum to 1, unless all are 0."""
        logs = self._counted_log_weights()
        return special.softmax(logs) if np.isfinite(logs.max()) else np.zeros(len(logs))

    @property
    def masses(self) -> Array:
        """What each run adds to the probability of failure."""
        return self.weights * (self.values[-1] <= 0)

    def estimate(self) -> tuple[float, float]:
        """Return the ratio and its variance, which allows for one more heaviest failing point."""
        masses = self.masses
        probability = float(masses.sum())
        influences = masses - probability * self.weights
        return probability, float(influences @ influences + masses.max() ** 2)

    def evidence_details(self) -> EvidenceDetails:
        """Return what a result keeps of the evidence and of the posterior."""
        weights = self.weights
        posterior = Population(self.points, weights, len(self))
        log_evidence = float(special.logsumexp(self._counted_log_weights()))
        observed = self.values[:-1]
        predictions = np.stack([observed, np.zeros(observed.shape)], axis=1)
        return EvidenceDetails(
            log_probability=log_evidence,
            variation=float(np.sqrt(max(weights @ weights - 1 / (len(self) - self.first_counted), 0))),
            largest_log=sum(likelihood.largest_log for likelihood in self._likelihoods),
            plausibility=plausibility(posterior, self._likelihoods[:-1], predictions, log_evidence),
            posterior=posterior[weights > 0],
        )

    def _counted_log_weights(self) -> Array:
        """Return the logs of the estimate's weights, times the likelihood. At first they are the fits'."""
        if not self.first_counted:
            return self.log_weights_for_fits(0.0)
        logs = self._prior.log_density(self.points) - self._log_own_densities
        logs += self._log_likelihood([0.0] * len(self._problem.observations))
        logs[: self.first_counted] = -np.inf
        return logs - np.log(len(self) - self.first_counted)

    def _log_likelihood(self, smoothings: list[float]) -> Array:
        """Return the log likelihood of each run, from as many rows of the values as there are smoothings."""
        logs = np.zeros(len(self))
        for likelihood, values, smoothing in zip(self._likelihoods, self.values, smoothings):
            if likelihood.error is None and not smoothing:
                logs[values > 0] = -np.inf
            else:
                logs += likelihood.log_mean(values, np.full(len(values), smoothing))
        return logs

    def _read_values(self, outputs: Array) -> None:
        """Set the values of g from the outputs. A run without any takes those of its nearest neighbour."""
        problem = self._problem
        observations = problem.observations
        self.is_missing = np.isnan(outputs[:, 0])
        filled = outputs.copy()
        if self.is_missing.any():
            tree = spatial.KDTree(self.points[~self.is_missing])
            filled[self.is_missing] = outputs[~self.is_missing][tree.query(self.points[self.is_missing])[1]]

        tables = [*(one.g_values(filled) for one in observations), problem.g_values(filled)]
        if not self._units:  # from the first stage, which follows the inputs' own distribution
            self._units = [row_scales(table.T) for table in tables]
            errors = [*(one.error for one in observations), None]
            self._likelihoods = [
                Likelihood(error, Warp(unit=float(units[0]))) for error, units in zip(errors, self._units)
            ]
        rules = [*(one.rule for one in observations), problem.rule]
        self.values = np.array(
            [combine(rule, table / units) for rule, table, units in zip(rules, tables, self._units)]
        )
        is_decided = self.is_missing & ~problem.is_failed_run_with_policy("ignore", outputs)
        self.values[-1, is_decided] = np.where(problem.failed(problem.g_values(outputs[is_decided])), -1, 1)
