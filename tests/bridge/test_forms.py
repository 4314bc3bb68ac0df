"""What the package reads from OpenTURNS' printed and saved forms. A failure means that one has changed."""

import pickle
import re
from pathlib import Path

import openturns as ot
import pytest
from laws import posterior

import otmetais
from otmetais.bridge import printed_forms, saved_forms
from otmetais.bridge.domains import take_apart

CHANGED = f"OpenTURNS {ot.__version__} prints or saves this otherwise: mend otmetais/bridge"
FORMULA = ot.SymbolicFunction(["x"], ["2 * x"])
PROGRAM = ot.SymbolicFunction(["x"], ["g", "h"], "var t := 2 * x; g := t + 1; h := t * t;")


class Model(ot.OpenTURNSPythonFunction):
    def __init__(self):
        super().__init__(1, 1)

    def _exec(self, x):
        raise ZeroDivisionError("first line\nsecond line")


def test_no_other_folder_reads_a_printed_or_saved_form():
    root = Path(otmetais.__file__).parent
    readers = {
        path.parent.name
        for path in root.rglob("*.py")
        if re.search(r"\brepr\((?!self\))|ot\.Study\(|ElementTree|class=[A-Z]", path.read_text())
    }
    assert readers == {"bridge"}


def test_python_models_are_found_however_deep():
    deep = ot.MemoizeFunction(
        ot.Function(ot.ComposedFunction(FORMULA, ot.Function(model := Model()))) + FORMULA
    )
    assert printed_forms.python_models([deep.getEvaluation()]) == [model], CHANGED


def test_python_calls_are_bounded():
    mesh = ot.RegularGrid(0.0, 1.0, 2)
    field = ot.PointToPointConnection(
        ot.PythonFieldToPointFunction(mesh, 1, 1, max), ot.PythonPointToFieldFunction(1, mesh, 1, list)
    )
    functions = FORMULA, ot.Function(Model()), field
    none, one, two = (printed_forms.max_python_calls([function.getEvaluation()]) for function in functions)
    assert (none, one) == (0, 1) and two >= 2, CHANGED


@pytest.mark.parametrize(
    ("function", "is_analytic"),
    [
        (FORMULA, True),
        (ot.PythonFunction(1, 1, list, gradient=list), True),
        (ot.ComposedFunction(FORMULA, ot.Function(Model())), False),
        (PROGRAM, False),
    ],
)
def test_analytic_gradients_are_told_from_differences(function, is_analytic):
    assert printed_forms.has_analytic_gradient(function) == is_analytic, CHANGED


def test_the_interval_of_a_threshold_event_is_found():
    output = ot.CompositeRandomVector(FORMULA, ot.RandomVector(ot.Normal()))
    found = printed_forms.hidden_interval(ot.ThresholdEvent(output, ot.Interval(-1e-7, 2.5)).getFunction())
    assert found and found[0]([1.0]) == [2.0] and found[1] == [-1e-7, 2.5], CHANGED


def test_a_posterior_is_found_inside_another_law():
    assert printed_forms.holds_posterior(ot.Mixture([posterior(), ot.Normal()])), CHANGED


def test_an_experiment_gives_its_distribution():
    experiment = ot.WeightedExperiment(ot.ImportanceSamplingExperiment(ot.Normal(2.0, 3.0)))
    assert printed_forms.is_importance_sampling(experiment), CHANGED
    assert not printed_forms.is_importance_sampling(ot.WeightedExperiment(ot.MonteCarloExperiment())), CHANGED
    assert saved_forms.importance_distribution(experiment) == ot.Normal(2.0, 3.0), CHANGED


def test_a_models_own_error_is_recovered():
    with pytest.raises(Exception, match="first line") as caught:
        ot.Function(Model())([1.0])
    assert printed_forms.python_error(caught.value) == "ZeroDivisionError: first line\nsecond line", CHANGED


def test_the_saved_state_has_every_digit():
    first, same, other = (saved_forms.exact_state(ot.Normal(mean, 1.0)) for mean in (0.3, 0.3, 0.1 + 0.2))
    assert first == same != other, CHANGED


@pytest.mark.parametrize("function", [PROGRAM, ot.SymbolicFunction(["x"], ["var t := 2 * x; t + 1"])])
def test_a_program_comes_back_from_a_pickle(function):
    loaded = saved_forms.with_repaired_formulas(pickle.loads(pickle.dumps(ot.Function(function))))
    assert loaded([3.0]) == function([3.0]), CHANGED


def test_the_parts_of_a_domain_are_found():
    box = ot.Interval(0.1 + 0.2, 1 / 3)
    union = take_apart(ot.Domain(ot.DomainUnion([box, ot.DomainComplement(box)])))
    assert union.parts[0] == box == union.parts[1].parts[0], CHANGED
