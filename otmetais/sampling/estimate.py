"""A failure probability, with the weighted points behind it."""

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from ..surrogate.evidence_surrogate import EvidenceSurrogate
from ..surrogate.surrogate import Surrogate
from .population import Population
from .terms import Corrections, Term


@dataclass(frozen=True)
class EnrichmentDetails(Stored):
    """The design that an enrichment ended with, and how its estimate converged."""

    design: Array  # the points that the kriging was fitted to, in standard space, one a row
    outputs: Array  # the model's outputs at the design
    limit_state_values: Array  # at the design, a column for each condition; NaN for a failed run
    ignored_points: Array  # the failed runs that the policy left out of the design
    has_failure: bool  # whether a point of the design lies in the failure domain
    needs_failing_run: bool  # False if the method may converge on a failure that it only predicts
    draws: int  # the number of points on which the last kriging was integrated
    # A row for each step: calls, probability, sampling variance, kriging variance, and the errors of the
    # two variances.
    history: Array
    # The safe runs of the search for missed modes, before any discrete input was rounded.
    searched_points: Array | None = field(default=None, kw_only=True)
    # The probabilities if the limit state lies at either edge of the kriging's 95% margin of uncertainty.
    margin: tuple[float, float] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class CorrectionDetails(Stored):
    """The sample of true runs that corrected a kriging's estimate."""

    size: int  # the number of distinct runs
    variance: float  # that of the term which the correction adds to the probability


@dataclass(frozen=True)
class SampleDetails(Stored):
    """The true runs behind an importance-sampling estimate, as CE-AMIS makes them."""

    rows: Array  # the position of each among all the runs of the study
    weights: Array  # the ratio of the input density to the sampling density
    failed: Array  # whether each lies in the failure domain
    is_truncated: bool  # whether the sampling density left out the points near the origin


@dataclass(frozen=True)
class LifetimeDetails(Stored):
    """The probability of failure by each instant, as a surrogate gives it.

    A table of errors has a row for each instant, and a column for each independent source of error.
    """

    probabilities: Array
    kriging_errors: Array
    step_variances: Array  # what the kriging adds to the variance of the rise at each instant, besides those
    sampling_errors: Array
    reach: float  # a probability under this one is not told from 0

    def without_sampling_error(self) -> "LifetimeDetails":
        return replace(self, sampling_errors=self.sampling_errors[:, :0])


@dataclass(frozen=True)
class EvidenceDetails(Stored):
    """The probability of the evidence, and the inputs given it."""

    log_probability: float  # of the evidence; with a measurement, of its density
    variation: float  # the coefficient of variation of that probability
    largest_log: float  # the logarithm of the largest value that the likelihood can take
    plausibility: float  # the probability of evidence that agrees with the model as badly, or worse
    posterior: Population  # in the normal standard space
    surrogate: EvidenceSurrogate | None = None


@dataclass(frozen=True)
class Estimate(Stored):
    """The ``terms`` add up to an estimate of E[1_F h], for any h; with h = 1 it is the probability.

    Their points lie in the normal standard space, or in the distribution's own one if ``native``.
    The other fields are None if the method has no such thing, or if the study ended too early. What only
    one method has to tell is in a subclass.
    """

    probability: float
    variance: float
    terms: tuple[Term, ...] = ()
    _: KW_ONLY
    native: bool = False
    surrogate: Surrogate | None = None  # its conditions are the event's
    enrichment: EnrichmentDetails | None = None
    correction: CorrectionDetails | None = None
    sample: SampleDetails | None = None
    lifetime_curve: LifetimeDetails | None = None  # only of a study that aimed at every instant
    is_searched: bool = True  # False if the study ended before its search for missed modes was complete
    rough_interval: tuple[float, float] | None = None  # the 95% interval, if that is not the normal one
    evidence: EvidenceDetails | None = None  # with it, all the other figures are given the evidence

    @property
    def failing(self) -> Population:
        """The first term: the failure domain, as the method saw it before any correction."""
        assert isinstance(self.terms[0], Population)
        return self.terms[0]

    @property
    def least_prior_probability(self) -> float:
        """The least probability, before any evidence, of a region that has the estimate's after it."""
        if self.evidence is None:
            return self.probability
        return self.probability * float(
            np.exp(min(self.evidence.log_probability - self.evidence.largest_log, 0))
        )

    @property
    def has_failing_points(self) -> bool:
        return bool(self.terms and self.failing.weights.sum() > 0)

    @property
    def domain_surrogate(self) -> Surrogate | None:
        """A surrogate of the whole failure domain, if there is one. Do not ask it for a single condition."""
        return self.surrogate

    @property
    def allows_several_outputs(self) -> bool:
        """Whether the method could have taken the worst of several outputs as separate conditions."""
        return True

    def failing_mass(self) -> tuple[Array, Array]:
        """Return points, and signed weights that sum to 1, for the inputs' distribution given failure."""
        terms = [term.runs if isinstance(term, Corrections) else term for term in self.terms]
        parts = [term for term in terms if isinstance(term, Population) and len(term)]
        if not parts or not sum(part.weights.sum() for part in parts) > 0:
            raise RuntimeError("the run found no failure to describe")
        weights = np.concatenate([part.weights for part in parts])
        return np.vstack([part.points for part in parts]), weights / weights.sum()
