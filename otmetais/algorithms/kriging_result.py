"""The result of a kriging algorithm."""

import numpy as np
import openturns as ot

from .. import _checks
from .._arrays import to_sample
from .._report import Rows
from ..kriging.conversion import to_metamodel, to_regression_result
from ..kriging.plots import draw_leave_one_out, draw_limit_state
from ..kriging.surrogate import Surrogate
from .result import ReliabilityResult


class KrigingReliabilityResult(ReliabilityResult):
    """A result that also holds a kriging.

    The kriging is accurate where it matters for the probability, near the limit state. Elsewhere it has
    few points: check it with :meth:`drawLeaveOneOut` before using it for anything else.
    """

    def getMetaModel(self) -> ot.Function:
        """The kriging as a function of the physical inputs, with each output that the event looks at."""
        columns = [condition.column for condition in self._problem.conditions]
        functions = [self._metamodel(columns.index(column)) for column in sorted(set(columns))]
        return functions[0] if len(functions) == 1 else ot.Function(ot.AggregatedFunction(functions))

    def getMetaModelEvent(self) -> ot.RandomVector:
        """The event, with the kriging in place of the model. It says nothing of where runs fail."""
        return self._problem.restate(self._metamodel)

    def getGaussianProcessRegressionResult(self, index: int = 0) -> ot.GaussianProcessRegressionResult:
        """The kriging as OpenTURNS knows it, with its variance.

        Its inputs are in the normal standard space, without the constant ones. If the output was warped,
        it predicts the warped output, which has the model's value and slope at the threshold.

        Parameters
        ----------
        index : int
            For an event with several conditions, which one, in the order in which they were written.
        """
        condition, names = self._problem.conditions[self._condition(index)], np.array(self._space.names)
        kriging, output = self._surrogate.members[index], self._problem.output_names[condition.column]
        result = to_regression_result(
            kriging, self._surrogate.inflation, condition, names[self._space.free].tolist(), output
        )
        if len(self._problem.output_names) == 1:
            result._physical_runs = self.getDesign()  # lets setInitialDesign take it back
        return result

    def getDesign(self) -> tuple[ot.Sample, ot.Sample]:
        """The runs that the kriging was fitted to, given ones included: physical inputs and outputs."""
        margins, problem = self._detail("margins"), self._problem
        ran = ~np.isnan(margins).any(axis=1)
        outputs = {c.column: c.output(column[ran]) for c, column in zip(problem.conditions, margins.T)}
        columns = sorted(outputs)
        return (
            to_sample(self._space.to_physical(self._detail("design")[ran]), self._space.names),
            to_sample(
                np.column_stack([outputs[i] for i in columns]), [problem.output_names[i] for i in columns]
            ),
        )

    def drawLimitState(self) -> ot.Graph:
        """Draw the limit state, its uncertain margin and the design, for two random inputs."""
        if self._space.dimension != 2:
            raise ValueError(f"drawLimitState needs 2 random inputs, this event has {self._space.dimension}")
        names = [self._space.names[i] for i in self._space.free]
        failed = self._problem.failed(self._detail("margins"))
        return draw_limit_state(self._surrogate, self._detail("design"), failed, names)

    def drawLeaveOneOut(self, index: int = 0) -> ot.Graph:
        """Draw each output of the design against its prediction from the other points."""
        condition = self._problem.conditions[self._condition(index)]
        return draw_leave_one_out(self._surrogate.members[index], self._surrogate.inflation, condition)

    @property
    def _surrogate(self) -> Surrogate:
        return self._detail("surrogate")

    def _condition(self, index: int) -> int:
        if _checks.integer(index, "index", 0) >= len(self._problem.conditions):
            raise ValueError(
                f"index must be less than {len(self._problem.conditions)}, the number of conditions"
            )
        return index

    def _metamodel(self, index: int) -> ot.Function:
        condition = self._problem.conditions[index]
        output = self._problem.output_names[condition.column]
        return to_metamodel(self._surrogate.members[index], condition, self._space, output)

    def _method_rows(self) -> Rows:
        if "variances" not in self._estimate.details or not self.getProbabilityEstimate():
            return []
        sampling, kriging = np.sqrt(self._detail("variances")[-1, 2:4]) / self.getProbabilityEstimate()
        return [
            ("error from sampling", f"{sampling:.2%} ({self._detail('draws')} draws)"),
            ("error from the kriging", f"{kriging:.2%} ({len(self._detail('design'))} points)"),
        ]
