"""A fitted kriging as OpenTURNS objects."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..events.problem import Condition
from ..inputs.space import StandardSpace
from ..kriging.process import Kriging
from ..storage.pickling import Stored
from .surrogate import Surrogate

STANDARD_PREFIX = "standard "
Jump = tuple[Kriging, float] | None  # the kriging of a border, and the margin behind it


def to_regression_result(
    kriging: Kriging, inflation: float, condition: Condition, inputs: Sequence[str], output: str
) -> ot.GaussianProcessRegressionResult:
    """The same posterior from OpenTURNS, on standard inputs and outputs in the model's units.

    A warp cannot be undone inside a Gaussian process. It stays applied, and leaves the threshold and
    the slope there as they are. OpenTURNS has no cells, so a rounded output is given as the kriging's own
    means at the runs, which understates the variance.
    """
    unit = kriging.warp.unit
    is_exact = kriging.sites is None
    outputs = condition.output(unit * (kriging.values if is_exact else kriging.mean(kriging.design)))
    model = kriging.kernel.to_openturns()
    model.setAmplitude([inflation * unit * np.sqrt(kriging.variance)])
    model.setNuggetFactor(kriging.factors.nugget)
    model.setActiveParameter([])
    design = to_sample(kriging.design, [STANDARD_PREFIX + name for name in inputs])
    basis = kriging.trend.to_openturns(len(inputs))
    fitter = ot.GaussianProcessFitter(design, to_sample(outputs[:, None], [output]), model, basis)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


class _PhysicalMean(Stored):
    """The kriging's median in the model's own inputs and units. A class, so that it can be pickled."""

    _jump: Jump = None

    def __init__(self, kriging: Kriging, condition: Condition, space: StandardSpace, jump: Jump) -> None:
        self._kriging, self._condition, self._space, self._jump = kriging, condition, space, jump

    def __call__(self, points: ot.Sample) -> Array:
        standard = self._space.to_standard(np.array(points))
        margins = self._kriging.warp.inverse(self._kriging.mean(standard))
        if self._jump is not None:
            border, level = self._jump
            margins = np.where((border.mean(standard) > 0) == (level > 0), level, margins)
        return self._condition.output(margins)[:, None]

    def at(self, point: ot.Point) -> Array:
        return self(np.array([point]))[0]


class _PhysicalMeans(Stored):
    """The same for many conditions, which share the transformation of the inputs and their kernels."""

    def __init__(self, surrogate: Surrogate, conditions: dict[int, Condition], space: StandardSpace) -> None:
        self._surrogate, self._conditions, self._space = surrogate, conditions, space

    def __call__(self, points: ot.Sample) -> Array:
        surrogate, standard = self._surrogate, self._space.to_standard(np.array(points))
        margins = {
            own: one.warp.inverse(one.mean(standard))
            for own, one in zip(surrogate.leaders, surrogate.members)
        }
        for group in surrogate.followers + surrogate.dormant:
            margins.update(zip(group.conditions.tolist(), group.predicted_margins(standard).T))
        return np.column_stack([one.output(margins[index]) for index, one in self._conditions.items()])

    def at(self, point: ot.Point) -> Array:
        return self(np.array([point]))[0]


class _PointFunction(Stored):
    """A metamodel at one point. A bound method in its place would put its module and class in the pickle.

    The metamodels of formats 1 to 3 do name the method ``at``, which must keep that name.
    """

    def __init__(self, mean: _PhysicalMean | _PhysicalMeans) -> None:
        self._mean = mean

    def __call__(self, point: ot.Point) -> Array:
        return self._mean.at(point)


def to_metamodel(
    kriging: Kriging, condition: Condition, space: StandardSpace, output: str, jump: Jump = None
) -> ot.Function:
    return _to_function(_PhysicalMean(kriging, condition, space, jump), space, [output])


def to_shared_metamodel(
    surrogate: Surrogate, conditions: dict[int, Condition], space: StandardSpace, outputs: list[str]
) -> ot.Function:
    return _to_function(_PhysicalMeans(surrogate, conditions, space), space, outputs)


def _to_function(
    mean: _PhysicalMean | _PhysicalMeans, space: StandardSpace, outputs: list[str]
) -> ot.Function:
    """A function of the physical inputs, with finite-difference steps that suit each input's scale."""
    function = ot.PythonFunction(len(space.names), len(outputs), func=_PointFunction(mean), func_sample=mean)
    function.setInputDescription(space.names)
    function.setOutputDescription(outputs)
    steps = space.typical_steps()
    function.setGradient(ot.CenteredFiniteDifferenceGradient(1e-3 * steps, function.getEvaluation()))
    function.setHessian(ot.CenteredFiniteDifferenceHessian(2e-2 * steps, function.getEvaluation()))
    return function
