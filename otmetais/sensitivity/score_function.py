"""Score-function sensitivities (Dubourg and Sudret, 2014, section 3)."""

import numpy as np

from ..bridge.arrays import Array
from ..sampling.terms import Term
from ..support.errors import Halt
from .algorithm import Sensitivity
from .moments import Moments
from .parameters import parameter_labels
from .result import Derivatives, SensitivityResult
from .scores import scores
from .source import read_source


class ScoreFunctionSensitivity(Sensitivity):
    r"""Derivatives of the probability with respect to the parameters of the input distribution.

    They cost no model call. They are :math:`E[1_F\,\partial\log f/\partial\theta]`, estimated on the
    weighted points of the study itself, for the parameters of the marginals and of the copula in the order
    of the distribution's ``getParameter()``. The error bars cover the same sources of error as that of the
    probability.

    The identity fails for a parameter that moves a hard edge of the support, such as a bound of a
    ``Uniform``. Its derivative is NaN: use :class:`ControlledBiasSensitivity` for it. A discrete input has
    derivatives with respect to its probabilities and rates, but not to its values or to an integer parameter.

    Parameters
    ----------
    result : :class:`ReliabilityResult` or :class:`WeightedSample`

    See Also
    --------
    SensitivityResult
    """

    def _compute(self) -> None:
        # One (3, k) table for each block of k parameters: the derivatives, their variances and their
        # relative variances. They are kept on the object, so that ``_stop`` finds them after Ctrl-C.
        self._cached_tables = [np.empty((3, 0))]
        source = read_source(self._source)
        probability = source.estimate.probability
        terms = [term for term in source.estimate.terms if len(term.points)]
        points = np.vstack([source.physical(term.points) for term in terms])
        moments = Moments.of(source.distribution(), source.problem.input_names)
        needed = moments.parameters
        kept_scores: dict[int, Array] = {}
        start = 0
        for block in scores(source.distribution(), points):
            self._cached_tables.append(_table(terms, block, probability))
            kept_scores.update({i: score for i, score in enumerate(block.T, start) if i in needed})
            start += block.shape[1]
        moment_table = _table(terms, moments.derivatives(kept_scores, len(points)), probability)
        self._result = SensitivityResult(self._derivatives(None).with_moments(moments, moment_table))

    def _stop(self, halt: Halt) -> None:
        self._result = SensitivityResult(self._derivatives(halt))

    def _derivatives(self, halt: Halt | None) -> Derivatives:
        """Return the derivatives of the blocks done. After an interruption, the others are NaN."""
        source = read_source(self._source)
        distribution = source.problem.distribution
        names = list(distribution.getParameterDescription())
        table = np.hstack(self._cached_tables)
        if halt is not None:
            padding = np.full((3, len(names)), np.nan)
            table = np.hstack([table, padding])[:, : len(names)]
        if table.shape[1] != len(names):
            raise ValueError(
                f"cannot match the distribution's {len(names)} parameters to its marginals and copula"
            )
        gradient, variances, relative_variances = table
        derivatives = Derivatives(
            "ScoreFunctionSensitivity",
            source.estimate.probability,
            names,
            parameter_labels(distribution, source.problem.input_names),
            np.array(distribution.getParameter()),
            gradient,
            variances,
            relative_variances,
        )
        return derivatives.stopped_by(halt)


def _table(terms: list[Term], block: Array, probability: float) -> Array:
    """Return the derivatives, their variances and their relative variances, a row each.

    ``block`` has the scores at the points of all the terms, one after the other.
    """
    term_starts = np.cumsum([len(term.points) for term in terms])[:-1]
    pairs = list(zip(terms, np.split(block, term_starts)))
    gradient = sum(term.mean(term_scores) for term, term_scores in pairs)
    variance = sum(term.variance(term_scores) for term, term_scores in pairs)
    mean_score = gradient / probability
    centred_variance = sum(term.variance(term_scores - mean_score) for term, term_scores in pairs)
    return np.array([gradient, variance, centred_variance / probability**2])
