"""The conversion of fitted krigings to OpenTURNS objects, for the user."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..events.problem import Condition
from ..inputs.space import StandardSpace
from ..kriging.process import Kriging
from ..storage.pickling import Stored
from .surrogate import Surrogate

# What is put before the name of an input to name its standard coordinate.
STANDARD_PREFIX = "standard "
# The finite-difference step of a metamodel's gradient, as a share of each input's typical step.
_GRADIENT_STEP = 1e-3
# The same for its Hessian. Second differences need a longer step to stand clear of round-off errors.
_HESSIAN_STEP = 2e-2

# For an output that jumps: the kriging of the jump's border, and the limit-state value beyond that border.
# It is a plain tuple because pickles hold it.
Jump = tuple[Kriging, float] | None


def to_regression_result(
    kriging: Kriging, inflation: float, condition: Condition, inputs: Sequence[str], output: str
) -> ot.GaussianProcessRegressionResult:
    """Return the kriging as an OpenTURNS result, on standard inputs and with outputs in the model's units.

    ``inflation`` multiplies the standard deviation. ``inputs`` and ``output`` are the names to use.

    A warp cannot be undone inside a Gaussian process, so it stays applied. It changes neither the threshold
    nor the slope there. OpenTURNS cannot condition on intervals, so for a quantised output it gets the
    kriging's own means at the runs. That understates the variance.
    """
    unit = kriging.warp.unit
    has_exact_values = kriging.sites is None
    values = kriging.values if has_exact_values else kriging.mean(kriging.design)
    outputs = condition.output(unit * values)
    input_sample = to_sample(kriging.design, [STANDARD_PREFIX + name for name in inputs])
    output_sample = to_sample(outputs[:, None], [output])

    model = kriging.kernel.to_openturns()
    model.setAmplitude([inflation * unit * np.sqrt(kriging.variance)])
    model.setNuggetFactor(kriging.factors.nugget)
    model.setActiveParameter([])
    basis = kriging.trend.to_openturns(len(inputs))

    fitter = ot.GaussianProcessFitter(input_sample, output_sample, model, basis)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


class _PhysicalMean(Stored):
    """The prediction of one output from physical inputs. It is a class so that it can be pickled.

    The prediction is the kriging mean with the warp undone, which is the median of the output.
    """

    _jump: Jump = None  # the default for older pickles

    def __init__(self, kriging: Kriging, condition: Condition, space: StandardSpace, jump: Jump) -> None:
        self._kriging = kriging
        self._condition = condition
        self._space = space
        self._jump = jump

    def __call__(self, points: ot.Sample) -> Array:
        standard = self._space.to_standard(np.array(points))
        g = self._kriging.warp.inverse(self._kriging.mean(standard))
        if self._jump is not None:
            border, g_beyond = self._jump
            is_beyond = (border.mean(standard) > 0) == (g_beyond > 0)
            g = np.where(is_beyond, g_beyond, g)
        return self._condition.output(g)[:, None]

    def at(self, point: ot.Point) -> Array:
        return self(np.array([point]))[0]


class _PhysicalMeans(Stored):
    """Like ``_PhysicalMean``, for many outputs that share kernels. The inputs are transformed only once."""

    def __init__(self, surrogate: Surrogate, conditions: dict[int, Condition], space: StandardSpace) -> None:
        self._surrogate = surrogate
        self._conditions = conditions
        self._space = space

    def __call__(self, points: ot.Sample) -> Array:
        surrogate = self._surrogate
        standard = self._space.to_standard(np.array(points))
        g_of_condition = {}
        for index, kriging in zip(surrogate.fitted_conditions, surrogate.members):
            g_of_condition[index] = kriging.warp.inverse(kriging.mean(standard))
        for group in surrogate.shared_groups + surrogate.inactive_groups:
            g_of_condition.update(zip(group.conditions.tolist(), group.predicted_g(standard).T))
        outputs = [condition.output(g_of_condition[index]) for index, condition in self._conditions.items()]
        return np.column_stack(outputs)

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
    """Return the function that predicts one output, named ``output``, from the physical inputs."""
    return _to_function(_PhysicalMean(kriging, condition, space, jump), space, [output])


def to_shared_metamodel(
    surrogate: Surrogate, conditions: dict[int, Condition], space: StandardSpace, outputs: list[str]
) -> ot.Function:
    """Return the function that predicts outputs that share kernels. ``conditions`` are keyed by index."""
    return _to_function(_PhysicalMeans(surrogate, conditions, space), space, outputs)


def _to_function(
    mean: _PhysicalMean | _PhysicalMeans, space: StandardSpace, outputs: list[str]
) -> ot.Function:
    """A function of the physical inputs, with finite-difference steps that suit each input's scale."""
    function = ot.PythonFunction(len(space.names), len(outputs), func=_PointFunction(mean), func_sample=mean)
    function.setInputDescription(space.names)
    function.setOutputDescription(outputs)
    steps = space.typical_steps()
    function.setGradient(
        ot.CenteredFiniteDifferenceGradient(_GRADIENT_STEP * steps, function.getEvaluation())
    )
    function.setHessian(ot.CenteredFiniteDifferenceHessian(_HESSIAN_STEP * steps, function.getEvaluation()))
    return function
