"""Events, models and checks that the tests share."""

import gzip
import os
import pickle
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otmetais

KRIGING = [
    otmetais.MetaIS,
    otmetais.StepwiseUncertaintyReduction,
    otmetais.AKMCS,
    otmetais.VarianceBasedActiveGP,
    otmetais.BayesianSubsetSimulation,
]
ALGORITHMS = [*KRIGING, otmetais.EllipticalCEAMIS]
KINDS = [*KRIGING[:2], otmetais.EllipticalCEAMIS]  # a corrected kriging, a plain one, and none
TAIL_3 = 1.34990e-3

each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
each_kind = pytest.mark.parametrize("algorithm", KINDS)
each_kriging_algorithm = pytest.mark.parametrize("algorithm", KRIGING)


def event_of(model, distribution, operator=None, threshold=0.0):
    """``model`` is a function, or a formula in x1, x2 and so on. A random vector may stand for the law."""
    if isinstance(model, str):
        model = ot.SymbolicFunction([f"x{i + 1}" for i in range(distribution.getDimension())], [model])
    output = ot.CompositeRandomVector(model, ot.RandomVector(distribution))
    return ot.ThresholdEvent(output, operator or ot.LessOrEqual(), threshold)


def run(algorithm, event, variation=0.1, **settings):
    """The result of a run; keywords name setters, less their "set"."""
    algo = configure(algorithm, event, variation, **settings)
    algo.run()
    return algo.getResult()


def configure(algorithm, event, variation=0.1, **settings):
    algo = algorithm(event)
    algo.setMaximumCoefficientOfVariation(variation)
    for name, value in settings.items():
        getattr(algo, "set" + name)(*(value if isinstance(value, tuple) else (value,)))
    return algo


def run_short(algorithm, event, variation=0.1, **settings):
    """A run that must end without converging, and say so."""
    with pytest.warns(otmetais.ConvergenceWarning):
        result = run(algorithm, event, variation, **settings)
    assert not result.hasConverged()
    return result


def assert_right(result, reference, variation=0.1):
    """Converged to the target, and within 4 of its own standard deviations of the reference."""
    assert result.hasConverged(), result.getStatusMessage()
    assert result.getCoefficientOfVariation() <= variation
    assert (
        abs(result.getProbabilityEstimate() - reference)
        <= 4 * result.getStandardDeviation() + 1e-5 * reference
    )


def child_environment():
    """One in which another interpreter imports the package that is under test."""
    return {**os.environ, "PYTHONPATH": str(Path(otmetais.__file__).parents[1])}


def load(name):
    """A pickle of the data folder. OpenTURNS refuses its own objects from a version newer than itself."""
    data = gzip.decompress((Path(__file__).parent / "data" / name).read_bytes())
    if b'version="102800"' in data and ot.__version__.startswith("1.27"):
        pytest.skip("written with OpenTURNS 1.28")
    return pickle.loads(data)


def parabola(x):
    return 5 - x[1] - 0.5 * (x[0] - 0.1) ** 2


class Counted:
    """A model with no gradient that keeps the points and the size of the blocks that it was sent."""

    def __init__(self, formula=parabola, dimension=2):
        self.points, self.blocks = [], []

        def evaluate(sample):
            self.blocks.append(len(sample))
            self.points.extend(np.array(sample).tolist())
            return [[formula(x)] for x in np.array(sample)]

        self.function = ot.PythonFunction(dimension, 1, func_sample=evaluate)
        self.event = event_of(self.function, ot.Normal(dimension))


def assert_near(result, reference, variation=0.1):
    """For a study that no seed fixes, since its runs end in any order: within twice its target."""
    assert result.hasConverged(), result.getStatusMessage()
    assert result.getProbabilityEstimate() == pytest.approx(
        reference, rel=max(2 * variation, 4.5 * result.getCoefficientOfVariation())
    )


def in_turn(name, values):
    """The kriging methods share what is tested, and get one value each. CE-AMIS gets them all."""
    pairs = [(one, values[i % len(values)]) for i, one in enumerate(KRIGING)]
    return pytest.mark.parametrize(("algorithm", name), pairs + [(ALGORITHMS[-1], one) for one in values])
