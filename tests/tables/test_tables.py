"""Users' tables, and outputs that are the model's own."""

import io

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import assert_right, configure, each_kriging_algorithm, event_of, run
from hypothesis import given, settings
from hypothesis import strategies as st

import otmetais

RUNS = np.array([[7.5, 1.0, 6.5], [5.0, 3.5, 1.5], [3.25, 4.0, -0.75], [8.0, 0.5, 7.5]])
SUR = otmetais.StepwiseUncertaintyReduction


def study(inputs=("R", "S"), output="margin"):
    model = ot.SymbolicFunction(["a", "b"], ["a - b"])
    model.setDescription([*inputs, output])
    return otmetais.MetaIS(event_of(model, ot.Normal([7.0, 1.0], [1.0, 1.0])))


def read(algo, *tables):
    algo.setInitialDesign(*tables)
    return np.hstack([np.array(part) for part in algo.getInitialDesign() if part is not None]).tolist()


def sample(values, labels):
    table = ot.Sample(values)
    table.setDescription(labels)
    return table


@pytest.mark.parametrize("container", [lambda values, labels: pd.DataFrame(values, columns=labels), sample])
@pytest.mark.parametrize(
    "header", ["S,R", "s, r", "S [MPa], R [MPa]", "S, R", "\ufeffS,R", "ï»¿s (kN), r(kN) ", '"S", "R"']
)
def test_swapped_columns_are_put_back(container, header):
    assert read(study(), container(RUNS[:, 1::-1], header.split(","))) == RUNS[:, :2].tolist()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.permutations(range(3)),
    st.lists(
        st.sampled_from([str.lower, str.upper, " {} ".format, "{} [N/mm2]".format]), min_size=3, max_size=3
    ),
    st.booleans(),
)
def test_one_table_in_any_order_and_spelling(order, spellings, index):
    labels = [spell(name) for spell, name in zip(spellings, ("R", "S", "margin"))]
    text = pd.DataFrame(RUNS, columns=labels).iloc[:, order].to_csv(index=index)
    text += "," * (2 + index) + "\n\n"
    assert read(study(), pd.read_csv(io.StringIO(text))) == RUNS.tolist()


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["R", "load"], ("R", "S")),
        (["first", "second"], ("R", "S")),
        (["X0", "X1"], ("x1", "x2")),
        ([0, 1], ("R", "S")),
    ],
)
def test_labels_that_contradict_nothing_go_by_position(labels, names):
    assert read(study(names), pd.DataFrame(RUNS[:, :2], columns=labels)) == RUNS[:, :2].tolist()


@pytest.mark.parametrize("names", [("e", "E"), ("x[0]", "x[1]")])
def test_names_that_differ_only_in_case_or_brackets(names):
    assert (
        read(study(names), sample(RUNS[:, 1::-1], [f" {name}" for name in names[::-1]]))
        == RUNS[:, :2].tolist()
    )


def test_other_forms_of_one_table(tmp_path):
    frame = pd.DataFrame(RUNS, columns=["R", "S", "margin"])
    frame.to_csv(tmp_path / "runs.csv")
    forms = [
        frame.to_dict("list"),
        frame.to_records(index=False),
        frame.set_index("R"),
        frame.assign(note="fine", run=[4, 9, 2, 7]),
        frame.astype(str),
        pd.read_csv(tmp_path / "runs.csv"),
        ot.Sample.ImportFromCSVFile(str(tmp_path / "runs.csv"), ","),
    ]
    for form in forms:
        assert read(study(), form) == RUNS.tolist()
    assert read(study(), frame, frame) == read(study(), frame[["S", "R"]], frame["margin"]) == RUNS.tolist()
    assert read(study(("x0", "x1"), "y0"), frame) == read(study(output="y0"), frame) == RUNS.tolist()
    event = study().getEvent()
    assert otmetais.WeightedSample(event, frame).getProbabilityEstimate() == 0.25
    assert otmetais.SURCriterion().computeNextPoints(event, frame, None, 2).getSize() == 2


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (sample(RUNS[:, :2], ["S", "Res"]), "'S' in the place of 'R'.*'Res'"),
        (sample(RUNS, ["R", "S", "seconds"]), "'seconds'.*'margin'"),
        (sample(RUNS, ["X0", "X1", "X2"]), "dimension 2"),
        (pd.DataFrame({"R": ["7,5", "5"], "S": [1, 2]}), "row 0 has '7,5' in column 'R'"),
        (sample([[np.nan, np.nan], *RUNS[:, 1::-1]], ["sep=", "Unnamed_1"]), "header.*read as data"),
        (pd.DataFrame({"R;S": ["7;1", "5;2"]}), "'R;S'.*semicolons"),
        (pd.DataFrame({"R": [7, np.nan, 5], "S": [1, 2, 3]}), "NaN.*row 1"),
    ],
)
def test_refusal_names_the_cause(table, cause):
    with pytest.raises(ValueError, match=cause):
        study().setInitialDesign(table)


def test_a_dakota_table_needs_named_outputs():
    text = "%eval_id interface R S response_fn_1\n1 NO_ID 7.5 1 6.5\n2 NO_ID 5 3.5 1.5\n"
    frame = pd.read_csv(io.StringIO(text), sep=" ")
    with pytest.raises(ValueError, match="'response_fn_1'.*Name the outputs.*setOutputDescription"):
        study(output="y0").setInitialDesign(frame)
    assert read(study(output="response_fn_1"), frame) == RUNS[:2].tolist()


def test_another_unit_is_refused():
    with pytest.raises(ValueError, match="no unit is converted"):
        study(("R [MPa]", "S [MPa]")).setInitialDesign(sample(RUNS[:, :2], ["R [kPa]", "S [MPa]"]))


def test_nan_outputs_follow_the_policy():
    model = ot.PythonFunction(2, 1, lambda x: [np.nan if x[1] > 2 else 2 - x[0]])
    points = 2 * ot.Normal(2).getSample(25)
    algo = configure(SUR, event_of(model, ot.Normal(2)), 0.15)
    with pytest.raises(ValueError, match="NaN.*setFailedRunPolicy"):
        algo.setInitialDesign(points, model(points))
    algo.setFailedRunPolicy("failure")
    algo.setInitialDesign(points, model(points))
    algo.run()
    assert_right(algo.getResult(), 1 - ot.Normal().computeCDF(2.0) ** 2, 0.15)
    assert not {*map(tuple, points)} & {*map(tuple, algo.getInputSample())}
    algo.setFailedRunPolicy("error")
    with pytest.raises(ValueError, match="NaN.*setFailedRunPolicy"):
        algo.run()


def outputs_of(model):
    return ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))


@pytest.mark.parametrize(
    ("formulas", "level", "reference"),
    [(["x + 1"], "4.8 - u", 7.2348e-5), (["x + 1", "2 * y"], "6 - (u - 1) - v / 2", 1.10452e-5)],
)
def test_level_set_takes_and_gives_the_outputs_of_the_model(formulas, level, reference):
    model = ot.SymbolicFunction(["x", "y"], formulas)
    domain = ot.LevelSet(ot.SymbolicFunction(["u", "v"][: len(formulas)], [level]), ot.Less(), 0.0)
    event, points = ot.DomainEvent(outputs_of(model), domain), 2 * ot.Normal(2).getSample(12)
    for result in (
        run(SUR, event, InitialDesign=(points, model(points))),
        run(otmetais.EllipticalCEAMIS, event),
    ):
        assert_right(result, reference)
        assert result.getOutputSample() == model(result.getInputSample())
    result = run(otmetais.MetaIS, event)
    inputs, outputs = result.getDesign()
    assert np.array(outputs) == pytest.approx(np.array(model(inputs)))
    assert np.array(result.getMetaModel()(points)) == pytest.approx(np.array(model(points)), abs=1e-3)
    sensitivity = otmetais.ControlledBiasSensitivity(result, wrt="distribution")
    sensitivity.run()
    index = -ot.Normal().computeQuantile(reference)[0]
    exact = ot.Normal().computePDF(index) / np.sqrt(len(formulas))
    assert sensitivity.getResult().getGradient()[0] == pytest.approx(exact, rel=0.1)


@each_kriging_algorithm
def test_design_comes_back_when_the_event_uses_some_outputs(algorithm):
    model = ot.SymbolicFunction(["x", "y"], ["x * y", "x + y^2 / 20", "-y"])
    event = ot.DomainEvent(
        outputs_of(model), ot.Interval([0, 2.5, 0], [1, 9, 1], [False, True, False], [False] * 3)
    )
    first = run(algorithm, event)
    inputs, outputs = first.getDesign()
    assert np.array(outputs) == pytest.approx(np.array(model(inputs)))
    for design in ((inputs, outputs), (inputs, outputs[:, 1]), first.getGaussianProcessRegressionResult()):
        again = run(algorithm, event, InitialDesign=design)
        assert again.getProbabilityEstimate() == pytest.approx(first.getProbabilityEstimate(), rel=0.35)
        assert (
            again.getDesign()[0].getSize() >= len(inputs) and again.getCallsNumber() < first.getCallsNumber()
        )


def test_event_on_marginals_takes_the_outputs_of_the_whole_model():
    model = ot.PythonFunction(2, 3, lambda x: [x[0], x[1], -x[0]])
    vector, points = outputs_of(model), ot.Normal(2).getSample(5)
    values = np.array(model(points))

    def on(*indices):
        return SUR(
            ot.UnionEvent([ot.ThresholdEvent(vector.getMarginal(i), ot.Greater(), 3) for i in indices])
        )

    assert np.array(read(on(2, 1), points, values))[:, 2:].tolist() == values[:, [2, 1]].tolist()
    assert np.array(read(on(2, 0, 1), points, model(points)))[:, 2:].tolist() == values[:, [2, 0, 1]].tolist()
    with pytest.raises(ValueError, match="order of outputs"):
        on(2, 0, 1).setInitialDesign(points, values)


FRAME = pd.DataFrame(RUNS, columns=["R", "S", "margin"])


@pytest.mark.parametrize("orient", ["dict", "list", "series", "records", "index"])
def test_a_frame_as_a_dictionary(orient):
    assert read(study(), FRAME.to_dict(orient)) == RUNS.tolist()


def test_a_dictionary_that_is_no_table_is_refused():
    with pytest.raises(ValueError, match="sequence of numbers|one length"):
        read(study(), FRAME.to_dict("split"))


@pytest.mark.parametrize(
    ("label", "ids"), [("run_id", [17, 4, 99, 5]), ("Job No.", list("abcd")), ("k", [3, 1, 2, 4])]
)
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("width", [2, 3])
def test_a_column_that_numbers_the_runs_is_no_output(label, ids, place, width):
    frame = FRAME.iloc[:, :width].copy()
    frame.insert(place, label, ids)
    assert read(study(output="y0"), frame) == RUNS[:, :width].tolist()


def test_rows_are_matched_by_their_index():
    inputs, shuffled = FRAME[["R", "S"]], FRAME["margin"].sort_values()
    assert read(study(), inputs, shuffled) == RUNS.tolist()
    assert read(study(), {"R": FRAME["R"], "S": FRAME["S"], "margin": shuffled}) == RUNS.tolist()
    weights = otmetais.WeightedSample(study().getEvent(), FRAME, weights=FRAME["R"].rename("weight")[::-1])
    assert list(weights.getWeights()) == RUNS[:, 0].tolist()
    with pytest.raises(ValueError, match="different indices"):
        read(study(), inputs[::-1], pd.Series(RUNS[:, 2]))


def test_a_masked_output_is_a_failed_run():
    outputs, algo = np.ma.masked_less(RUNS[:, 2], 0), study()
    with pytest.raises(ValueError, match="row 2"):
        read(algo, RUNS[:, :2], outputs)
    algo.setFailedRunPolicy("failure")
    assert np.isnan(read(algo, RUNS[:, :2], outputs)).sum(axis=1).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("separator", "decimal", "name"), [(";", ".", "semi"), (";", ",", "semi"), ("\t", ".", "tabs")]
)
def test_a_file_read_as_one_column_names_its_separator(separator, decimal, name):
    text = FRAME.to_csv(sep=separator, decimal=decimal, index=False)
    with pytest.raises(ValueError, match=f"single column.*{name}"):
        read(study(), pd.read_csv(io.StringIO(text)))
