"""Score-function sensitivities (Dubourg and Sudret, 2014, section 3)."""

import numpy as np

from ..support.errors import Halt
from .algorithm import Sensitivity
from .parameters import labels
from .result import Derivatives, SensitivityResult
from .scores import scores
from .source import read_source


class ScoreFunctionSensitivity(Sensitivity):
    r"""Derivatives of the probability in the parameters of the input distribution, at no model call.

    They are :math:`E[1_F\,\partial\log f/\partial\theta]`, over the weighted points of the run itself,
    for the parameters of the marginals and of the copula as the distribution's ``getParameter()`` has
    them. The error bars hold the same sources of error as the probability's.

    The identity fails for a parameter that moves a hard edge of the support, such as a bound of a
    ``Uniform``. Its derivative is NaN: use :class:`ControlledBiasSensitivity` for it. A discrete input has
    derivatives in its probabilities and rates, but none in its values or in a whole number.

    Parameters
    ----------
    result : :class:`ReliabilityResult` or :class:`WeightedSample`

    See Also
    --------
    SensitivityResult
    """

    def _compute(self) -> None:
        self._cached_columns = [np.empty((3, 0))]
        source = read_source(self._source)
        probability = source.estimate.probability
        terms = [term for term in source.estimate.terms if len(term.points)]
        points = np.vstack([source.physical(term.points) for term in terms])
        cuts = np.cumsum([len(term.points) for term in terms])[:-1]
        for block in scores(source.distribution(), points):
            parts = list(zip(terms, np.split(block, cuts)))
            gradient = sum(term.mean(part) for term, part in parts)
            variance = sum(term.variance(part) for term, part in parts)
            relative = (
                sum(term.variance(part - gradient / probability) for term, part in parts) / probability**2
            )
            self._cached_columns.append(np.array([gradient, variance, relative]))
        self._stop(None)

    def _stop(self, halt: Halt | None) -> None:
        source, table = read_source(self._source), np.hstack(self._cached_columns)
        distribution = source.problem.distribution
        names = list(distribution.getParameterDescription())
        if halt is not None:
            table = np.hstack([table, np.full((3, len(names)), np.nan)])[:, : len(names)]
        if table.shape[1] != len(names):
            raise ValueError(
                f"cannot match the distribution's {len(names)} parameters to its marginals and copula"
            )
        described = (
            names,
            labels(distribution, source.problem.input_names),
            np.array(distribution.getParameter()),
        )
        derivatives = Derivatives("ScoreFunctionSensitivity", source.estimate.probability, *described, *table)
        self._result = SensitivityResult(derivatives.stopped_by(halt))
