"""One point is one run of the solver, however the event was put together."""

import copy
import functools
import logging
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot
import pandas
import pytest
from helpers import assert_right, each_kind, event_of, run, run_short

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
        assert result.getCallsNumber() + result.getCheckingCallsNumber() == len(SEEN) == len(set(SEEN))


@each_kind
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


def cached(limit):
    @functools.lru_cache
    def solve(a):
        SEEN.append(a)
        return limit - a

    return ot.PythonFunction(2, 1, lambda x: [solve(x[0] + 1e-9 * x[1])])


def of_a_factory(limit):
    class Analysis:
        def __call__(self, x):
            SEEN.append(tuple(x))
            return [limit - x[0]]

    return ot.PythonFunction(2, 1, Analysis())


class Holder(ot.OpenTURNSPythonFunction):
    def __init__(self, data, read):
        super().__init__(2, 1)
        self.data, self.read = data, read

    def _exec(self, x):
        SEEN.append(tuple(x))
        return [self.read(self.data) - x[0]]


class Forgetful(Holder):
    def __getstate__(self):
        return {}


def in_a_sample(limit):
    table = ot.Sample(5000, 1)
    table[2500, 0] = limit
    return ot.Function(Holder(table, lambda data: data[2500, 0]))


def late_digit(kind, read):
    return lambda limit: ot.Function(
        Holder(kind(1 + 1e-13 * limit), lambda data: round(1e13 * (read(data) - 1)))
    )


LOOK_ALIKES = {
    "cached": cached,
    "factory": of_a_factory,
    "sample": in_a_sample,
    "point": late_digit(lambda value: ot.Point([value]), lambda data: data[0]),
    "distribution": late_digit(ot.Dirac, lambda data: data.getPoint()[0]),
    "unpickled state": lambda limit: ot.Function(Forgetful(limit, float)),
}
both = pytest.mark.parametrize(
    "algorithm", [otmetais.StepwiseUncertaintyReduction, otmetais.EllipticalCEAMIS]
)


def either_is_negative(functions):
    inputs = ot.RandomVector(ot.Normal(2))
    return ot.UnionEvent(
        [ot.ThresholdEvent(ot.CompositeRandomVector(f, inputs), ot.Less(), 0.0) for f in functions]
    )


@both
@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_models_that_look_alike_are_two_and_both_are_counted(name, algorithm):
    result = run(algorithm, either_is_negative(map(LOOK_ALIKES[name], (3.0, 2.0))))
    assert_right(result, 2.27501e-2)
    assert result.getCallsNumber() == 2 * result.getInputSample().getSize()
    assert len(SEEN) == pytest.approx(result.getCallsNumber(), abs=20 * (name == "cached"))


@both
def test_an_edit_after_a_first_run_is_seen(algorithm):
    solvers = [Holder(3.0, float), Holder(3.0, float)]
    algo = algorithm(either_is_negative(map(ot.Function, solvers)))
    algo.run()
    assert_right(algo.getResult(), 1.34990e-3)
    solvers[1].data = 2.0
    algo.run()
    assert_right(algo.getResult(), 2.27501e-2)


def test_marginals_of_a_model_with_much_in_it_are_one_solver(tmp_path):
    solver = Numbered()
    solver.things = [
        tmp_path,
        pandas.DataFrame({"a": [1.0, np.nan]}),
        ot.Normal(),
        {1, 2},
        logging.getLogger(),
    ]
    solver.mesh, solver.method = ot.RegularGrid(0.0, 0.1, 4), solver.getInputDimension
    for _ in range(2):
        SEEN.clear()
        result = run(otmetais.StepwiseUncertaintyReduction, of_vector(ot.Function(solver)))
        assert result.getCallsNumber() == len(SEEN) == len(set(SEEN))


@both
@pytest.mark.parametrize("block", [1, 8])
def test_cap_holds_for_a_field_behind_three_conditions(algorithm, block):
    mesh = ot.RegularGrid(0.0, 1.0, 3)
    solver = ot.PythonPointToFieldFunction(2, mesh, 1, lambda x: np.transpose([three(x)]))
    picks = [ot.PythonFieldToPointFunction(mesh, 1, 1, lambda field, i=i: field[i]) for i in range(3)]
    event = union([ot.PointToPointConnection(pick, solver) for pick in picks])
    result = run_short(algorithm, event, 0.0, MaximumCallsNumber=30, BlockSize=block)
    assert result.getCallsNumber() == len(SEEN) == 30
    assert np.array(result.getOutputSample()).tolist() == [[a, b, -a] for a, b in SEEN]


@both
@pytest.mark.parametrize("way", ["pickled", "pool"])
def test_a_formula_in_program_form_travels(algorithm, way):
    model = ot.SymbolicFunction(["a", "b"], ["g", "h"], "var t := 0.6 * a + 0.8 * b; g := 3 - t; h := t;")
    with ProcessPoolExecutor(1) as pool:
        model = otmetais.RecordedFunction(model, executor=pool) if way == "pool" else model
        algo = algorithm(event_of(model.getMarginal(0), ot.Normal(2)))
        for _ in range(2 * (way == "pickled")):
            algo = pickle.loads(pickle.dumps(algo))
        algo.run()
    assert_right(algo.getResult(), 1.34990e-3)
