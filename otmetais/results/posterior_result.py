"""What a result says of its evidence, and of the inputs given that evidence."""

from functools import partial

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, new_generator, to_sample
from ..evidence.plausibility import CHECK_EVIDENCE, IMPOSSIBLE, UNLIKELY
from ..inputs.space import StandardSpace
from ..report_text.assessment_sections import evidence_section
from ..reporting.document import Section
from ..reporting.posterior_plots import draw_marginal
from ..reporting.text import Rows
from ..sampling.estimate import Estimate, EvidenceDetails
from ..sampling.population import resample
from ..support import checks
from ..support.confidence import half_width
from .study_result import StudyResult

_PRIOR_DRAWS = 20_000
_PRIOR_ENTRIES = 1_000_000  # draws times inputs
_PLOT_COLUMNS = 3
_REPORTED_INPUTS = 6  # those that the evidence has changed most
_REPORTED_PLOTS = 2


class PosteriorResult(StudyResult):
    """The part of a result that is about evidence. Its getters refuse a study that had none."""

    _estimate: Estimate

    def getEvidenceProbability(self) -> float:
        """The probability of the evidence under the inputs' own distribution.

        If there is a :class:`Measurement`, it is a probability density at the observed values.
        """
        return float(np.exp(self._evidence.log_probability))

    def getEvidenceConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for :meth:`getEvidenceProbability`, from sampling and from the krigings."""
        evidence = self._evidence
        logs = evidence.log_probability + half_width(evidence.variation**2, level) * np.array([-1, 1])
        return ot.Interval(*np.exp(logs.clip(None, evidence.largest_log)))

    def getPosteriorSample(self, size: int) -> ot.Sample:
        """Draw a sample of the inputs given the evidence, in physical space.

        The points are drawn from the study's weighted sample, so a large sample has repeated rows. The sample
        has no error bar: the study aims at the probability of failure.
        """
        posterior = self._evidence.posterior
        rng = new_generator()
        rows = rng.permutation(resample(posterior.weights, checks.integer(size, "size"), rng))
        return to_sample(self._space.to_physical(posterior.points[rows]), self._space.names)

    def drawPosterior(self, count: int = 6) -> ot.GridLayout:
        """Draw the density of each input before and after the evidence.

        Parameters
        ----------
        count : int
            With more inputs than this, those that the evidence has changed most are drawn.
        """
        plots = [self._draw_marginal(index) for index in self._most_changed(checks.integer(count, "count"))]
        columns = min(len(plots), _PLOT_COLUMNS)
        figure = ot.GridLayout(-(-len(plots) // columns), columns)
        for place, plot in enumerate(plots):
            plot.setLegendPosition("upper right" if place == 0 else "")
            figure.setGraph(*divmod(place, columns), plot)
        return figure

    @property
    def _space(self) -> StandardSpace:
        raise NotImplementedError

    @property
    def _has_evidence(self) -> bool:
        return bool(self._summary.evidence)

    @property
    def _evidence(self) -> EvidenceDetails:
        if not self._has_evidence:
            raise RuntimeError("this study had no evidence: call setEvidence() before run()")
        if self._estimate.evidence is None:
            raise self._ended_early("a posterior")
        return self._estimate.evidence

    def _refuse_evidence(self, what: str) -> None:
        """Raise if the study had evidence, which ``what`` would ignore."""
        if self._has_evidence:
            raise RuntimeError(f"{what} cannot allow for evidence: use a study without setEvidence()")

    @property
    def _prior_and_posterior(self) -> tuple[Array, Array]:
        """Two equally weighted samples of the inputs, in physical space."""
        if "_cached_samples" not in vars(self):
            rng = np.random.default_rng(0)
            size = min(_PRIOR_DRAWS, _PRIOR_ENTRIES // self._space.dimension)
            posterior = self._evidence.posterior
            samples = (
                rng.standard_normal((size, self._space.dimension)),
                posterior.points[resample(posterior.weights, size, rng)],
            )
            self._cached_samples = self._space.to_physical(samples[0]), self._space.to_physical(samples[1])
        return self._cached_samples

    def _most_changed(self, count: int) -> list[int]:
        """Return the random inputs whose quantiles have moved most, against their prior range."""
        levels = np.linspace(0.02, 0.98, 25)
        prior, posterior = (np.quantile(sample, levels, axis=0) for sample in self._prior_and_posterior)
        changes = np.abs(posterior - prior).mean(axis=0) / np.ptp(prior, axis=0).clip(1e-300)
        is_random = np.isin(np.arange(len(changes)), self._space.free)
        return [int(index) for index in np.argsort(-changes, kind="stable") if is_random[index]][:count]

    def _draw_marginal(self, index: int) -> ot.Graph:
        prior, posterior = self._prior_and_posterior
        return draw_marginal(self._space.names[index], prior[:, index], posterior[:, index])

    def _evidence_rows(self) -> Rows:
        """Return the printed rows on the evidence."""
        rows = [("evidence" if i == 0 else "", text) for i, text in enumerate(self._summary.evidence)]
        if self._estimate.evidence is not None:
            interval = self.getEvidenceConfidenceInterval()
            ends = f"[{interval.getLowerBound()[0]:.4g}, {interval.getUpperBound()[0]:.4g}]"
            label = (
                "density of the evidence" if self._summary.has_measurement else "probability of the evidence"
            )
            rows.append((label, f"{self.getEvidenceProbability():.4g} {ends}"))
        return rows

    def _evidence_sections(self) -> list[Section]:
        if not self._has_evidence:
            return []
        if self._estimate.evidence is None:
            return [evidence_section(self._summary.evidence, None, [], [])]
        indices = self._most_changed(_REPORTED_INPUTS)
        prior, posterior = self._prior_and_posterior
        samples = [(self._space.names[index], prior[:, index], posterior[:, index]) for index in indices]
        drawings = [partial(self._draw_marginal, index) for index in indices[:_REPORTED_PLOTS]]
        return [evidence_section(self._summary.evidence, self._evidence.plausibility, samples, drawings)]

    def _warnings(self) -> list[str]:
        evidence = self._estimate.evidence
        if evidence is None or not IMPOSSIBLE <= evidence.plausibility < UNLIKELY:
            return super()._warnings()
        chance = f"{evidence.plausibility:.0e}"
        text = f"found that the model makes the evidence all but impossible (a chance of {chance})"
        return [*super()._warnings(), f"{text}: {CHECK_EVIDENCE}"]
