"""Score-function sensitivities (Dubourg and Sudret, 2014, section 3)."""

import numpy as np

from ..support.errors import Halt
from .algorithm import Sensitivity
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
        term_starts = np.cumsum([len(term.points) for term in terms])[:-1]
        for block in scores(source.distribution(), points):
            pairs = list(zip(terms, np.split(block, term_starts)))
            gradient = sum(term.mean(term_scores) for term, term_scores in pairs)
            variance = sum(term.variance(term_scores) for term, term_scores in pairs)
            mean_score = gradient / probability
            centred_variance = sum(term.variance(term_scores - mean_score) for term, term_scores in pairs)
            relative_variance = centred_variance / probability**2
            self._cached_tables.append(np.array([gradient, variance, relative_variance]))
        self._stop(None)

    def _stop(self, halt: Halt | None) -> None:
        """Set the result from the blocks done. After an interruption, the other derivatives are NaN."""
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
        self._result = SensitivityResult(derivatives.stopped_by(halt))
