"""One point is one run of the solver, however the event was put together."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, each_algorithm, run, run_short

import otmetais

THREE_TAILS = 4.0460e-3
SEEN = []


def three(x):
    SEEN.append(tuple(x))
    return [x[0], x[1], -x[0]]


class Numbered(ot.OpenTURNSPythonFunction):
    """Counts in itself, as a wrapper that numbers its working folders does."""

    def __init__(self, shift=0.0):
        super().__init__(2, 3)
        self.count, self.shift = 0, np.array([shift])

    def _exec(self, x):
        self.count += 1
        return three(x) + self.shift


def union(functions, threshold=3.0):
    inputs = ot.RandomVector(ot.Normal(2))
    vectors = [ot.CompositeRandomVector(function, inputs) for function in functions]
    return ot.UnionEvent([ot.ThresholdEvent(vector, ot.Greater(), threshold) for vector in vectors])


def marginals(model):
    return [model.getMarginal(i) for i in range(3)]


def of_vector(model):
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    return ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), 3.0) for i in range(3)])


def python():
    return ot.PythonFunction(2, 3, three)


def parametric(value=0.0):
    return ot.ParametricFunction(ot.PythonFunction(3, 3, lambda x: np.add(three(x), x[2])), [2], [value])


def compositions(model):
    return [ot.ComposedFunction(ot.SymbolicFunction(list("abc"), [name]), model) for name in "abc"]


def arithmetic(model):
    a, b, c = marginals(model)
    return [a + a + c, b + (a + c) * b, c]


LAYOUTS = {
    "vector": lambda: of_vector(python()),
    "function": lambda: union(marginals(python())),
    "sample function": lambda: of_vector(
        ot.PythonFunction(2, 3, func_sample=lambda X: [three(x) for x in X])
    ),
    "class": lambda: of_vector(ot.Function(Numbered())),
    "composition": lambda: union(compositions(python())),
    "parametric": lambda: of_vector(parametric()),
    "memoized": lambda: of_vector(ot.MemoizeFunction(python())),
    "recorded": lambda: of_vector(otmetais.RecordedFunction(python())),
    "aggregated": lambda: of_vector(ot.AggregatedFunction(marginals(python()))),
    "arithmetic": lambda: union(arithmetic(python())),
    "copied": lambda: copy.deepcopy(ot.RandomVector(of_vector(ot.Function(Numbered())))),
}


@pytest.fixture(autouse=True)
def nothing_seen():
    SEEN.clear()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_point_runs_once(layout):
    event = LAYOUTS[layout]()
    for block in (1, 3):  # the second study meets solvers that the first has used
        SEEN.clear()
        result = run(otmetais.StepwiseUncertaintyReduction, event, BlockSize=block)
        assert_right(result, THREE_TAILS)
        assert result.getCallsNumber() == len(SEEN) == len(set(SEEN))


@each_algorithm
def test_cap_holds_on_marginals(algorithm):
    result = run_short(algorithm, of_vector(python()), 0.0, MaximumCallsNumber=22, BlockSize=4)
    assert result.getCallsNumber() == len(SEEN) == 22


def test_unpickled_lambda_is_still_one_solver():
    def model(x):
        import test_shared_runs

        return test_shared_runs.three(x)

    algo = pickle.loads(pickle.dumps(otmetais.MetaIS(of_vector(ot.PythonFunction(2, 3, model)))))
    algo.run()
    assert algo.getResult().getCallsNumber() == len(SEEN)


def test_solvers_that_differ_only_in_their_state_stay_apart():
    event = union([ot.Function(Numbered(shift)).getMarginal(0) for shift in (0.0, 1.0)])
    result = run(otmetais.StepwiseUncertaintyReduction, event)
    assert_right(result, ot.Normal().computeCDF(-2.0))
    outputs = np.array(result.getOutputSample())
    assert outputs[:, 1] - outputs[:, 0] == pytest.approx(1)


@pytest.mark.parametrize("block", [1, 30])
def test_a_solver_that_must_run_twice_a_point_is_counted_twice(block):
    whole = ot.PythonFunction(3, 3, lambda x: np.add(three(x), x[2]))
    event = union([ot.ParametricFunction(whole, [2], [k]).getMarginal(i) for i, k in enumerate((0.0, 0.5))])
    result = run_short(
        otmetais.StepwiseUncertaintyReduction, event, 0.0, MaximumCallsNumber=31, BlockSize=block
    )
    assert result.getCallsNumber() == len(SEEN) == 30 == 2 * result.getInputSample().getSize()


def test_models_are_left_as_they_were():
    solver = Numbered()
    run(otmetais.MetaIS, union(compositions(ot.Function(solver))))
    assert solver.count == len(SEEN) and not {"_exec", "_exec_sample"} & set(vars(solver))


def test_a_gradient_is_asked_once_and_its_failure_is_paid_for():
    asked = []

    def gradient(x):
        asked.append(tuple(x))
        if len(asked) % 2:
            raise ArithmeticError("no adjoint here")
        return [[1.0, 0.0, -1.0], [0.0, 1.0, 0.0]]

    result = run(otmetais.EllipticalCEAMIS, of_vector(ot.PythonFunction(2, 3, three, gradient=gradient)))
    assert_right(result, THREE_TAILS)
    assert (result.getCallsNumber(), result.getGradientCallsNumber()) == (len(SEEN), len(asked))
