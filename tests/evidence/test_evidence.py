"""The probability given evidence, against closed forms and quadrature."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import ALGORITHMS, KINDS, assert_right, configure, run, run_short
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import otmetais
from otmetais import Measurement, MetaIS
from otmetais.events.measurement_error import MeasurementError
from otmetais.kriging.warping import Warp
from otmetais.surrogate.evidence_surrogate import Likelihood
from validation import evidence as cases
from validation import ways_of_running

SUR = otmetais.StepwiseUncertaintyReduction
CEAMIS = otmetais.EllipticalCEAMIS


def margin_and_strength(x):
    return [x[0] - x[1], x[0]]


class Bar:
    """A strength N(5, 1) and a load N(2, 1). The model returns the margin and the strength."""

    def __init__(self, model=None):
        self.points = points = []
        self.model = model or ot.PythonFunction(
            2, 2, lambda x: points.append(list(x)) or margin_and_strength(x)
        )
        self.inputs = ot.RandomVector(ot.Normal([5.0, 2.0], [1.0, 1.0]))
        self.outputs = ot.CompositeRandomVector(self.model, self.inputs)
        self.event = ot.ThresholdEvent(self.outputs.getMarginal(0), ot.Less(), 0.0)
        self.strength = self.outputs.getMarginal(1)

    def measured(self, value=5.5, error=None):
        return Measurement(self.strength, [value], error or ot.Normal(0, 0.5))

    def survived(self, load=4.5):
        return ot.ThresholdEvent(self.strength, ot.Greater(), load)


def exact(likelihood):
    """The bar's probability of failure given the evidence, and the evidence's own."""
    strengths = np.linspace(-4, 14, 180_001)
    masses = stats.norm.pdf(strengths, 5) * likelihood(strengths) * 1e-4
    return masses @ special.ndtr(2 - strengths) / masses.sum(), masses.sum()


MEASURED = exact(lambda r: stats.norm.pdf(5.5 - r, 0, 0.5))
SURVIVED = exact(lambda r: r > 4.5)


def assert_evidence_right(result, reference):
    assert_right(result, reference[0])
    interval = result.getEvidenceConfidenceInterval(0.9999)
    assert interval.contains([reference[1]]) and interval.getVolume() < 0.6 * reference[1]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_measurement_shares_the_runs_of_the_model(algorithm):
    bar = Bar()
    result = run(algorithm, bar.event, Evidence=[bar.measured()])
    assert_evidence_right(result, MEASURED)
    assert result.getCallsNumber() == len(bar.points) == result.getOutputSample().getSize()
    posterior = np.array(result.getPosteriorSample(4000))
    assert posterior.mean(axis=0) == pytest.approx([5.4, 2], abs=0.12)
    assert posterior.std(axis=0) == pytest.approx([0.2**0.5, 1], rel=0.12)


@pytest.mark.parametrize("algorithm", KINDS)
def test_a_survived_proof_load(algorithm):
    bar = Bar()
    result = run(algorithm, bar.event, Evidence=[bar.survived()])
    assert_evidence_right(result, SURVIVED)
    assert result.getPosteriorSample(1000).computeQuantilePerComponent(0.01)[0] > 4.45


@pytest.mark.parametrize(
    "error, density",
    [
        (ot.Uniform(-0.4, 0.8), stats.uniform(-0.4, 1.2).pdf),
        (ot.Student(3, 0, 0.3), stats.t(3, 0, 0.3).pdf),
        (ot.Gumbel(0.3, 0.1), stats.gumbel_r(0.1, 0.3).pdf),
    ],
    ids=["bounded", "heavy-tailed", "skewed"],
)
@pytest.mark.parametrize("algorithm", [MetaIS, CEAMIS])
def test_errors_that_are_not_normal(algorithm, error, density):
    bar = Bar()
    result = run(algorithm, bar.event, Evidence=[bar.measured(5.5, error), bar.survived(3.0)])
    assert_evidence_right(result, exact(lambda r: density(5.5 - r) * (r > 3)))


def test_correlated_errors_on_the_inputs_themselves():
    bar = Bar()
    covariance = np.array([[0.5, 0.4], [0.4, 0.8]])
    observed = np.array([5.5, 2.5])
    error = ot.Normal([0.1, 0.0], ot.CovarianceMatrix(covariance))
    result = run(SUR, bar.event, Evidence=[Measurement(bar.inputs, observed, error)])
    gain = np.linalg.inv(np.eye(2) + covariance)
    mean = [5, 2] + gain @ (observed - [5.1, 2])
    std = np.sqrt([1, -1] @ (np.eye(2) - gain) @ [1, -1])
    density = stats.multivariate_normal([5.1, 2], np.eye(2) + covariance).pdf(observed)
    assert_evidence_right(result, (special.ndtr((mean[1] - mean[0]) / std), density))


def test_a_marginal_of_the_inputs_can_be_measured():
    bar = Bar()
    measurement = Measurement(bar.inputs.getMarginal(0), [5.5], ot.Normal(0, 0.5))
    assert_evidence_right(run(SUR, bar.event, Evidence=measurement), MEASURED)


def test_a_measurement_far_sharper_than_the_prior():
    bar = Bar()
    result = run(MetaIS, bar.event, Evidence=[bar.measured(5.5, ot.Normal(0, 1e-4))])
    assert_evidence_right(result, (special.ndtr(-3.5), stats.norm.pdf(0.5)))


@pytest.mark.parametrize("algorithm", KINDS)
def test_both_peaks_of_a_posterior(algorithm):
    case = cases.CASES["two storeys, frequencies"]()
    result = run(algorithm, case.event, Evidence=case.evidence)
    assert_right(result, case.probability)
    assert np.mean(np.array(result.getPosteriorSample(5000))[:, 0] > 1) == pytest.approx(0.47, abs=0.07)


@pytest.mark.parametrize("algorithm, minimum", [(SUR, None), (MetaIS, 1e-3), (CEAMIS, None)])
def test_a_lifetime_after_an_inspection(algorithm, minimum):
    """The damage is x0 + t / 4. At t = 2 it was under a detectable level x1 + 1."""
    times = np.arange(1.0, 7)
    formulas = [f"2.5 - x0 - {t / 4}" for t in times] + ["x0 + 0.5 - x1 - 1"]
    inputs = ot.RandomVector(ot.Normal(2))
    outputs = ot.CompositeRandomVector(ot.SymbolicFunction(["x0", "x1"], formulas), inputs)
    *years, inspection = (ot.ThresholdEvent(outputs.getMarginal(i), ot.Less(), 0.0) for i in range(7))
    result = run(algorithm, ot.UnionEvent(years), Evidence=[inspection], MinimumProbability=minimum)

    def density(x):
        return stats.norm.pdf(x) * special.ndtr(0.5 - x) / special.ndtr(0.5 / 2**0.5)

    curve = [integrate.quad(density, 2.5 - t / 4, 10)[0] for t in times]
    assert_right(result, curve[-1])
    assert result.getCumulativeConfidenceInterval(0.9999).contains(curve)
    if minimum:
        assert np.array(result.getCumulativeProbabilities()) == pytest.approx(curve, rel=0.3)


@pytest.mark.filterwarnings("ignore::otmetais.ConvergenceWarning")
@pytest.mark.parametrize("way", ways_of_running.WAYS)
def test_every_way_of_running(way):
    def algorithm(model):
        bar = Bar(model)
        return configure(MetaIS, bar.event, Evidence=[bar.measured()])

    assert_right(way(algorithm, ot.SymbolicFunction(["r", "s"], ["r - s", "r"])), MEASURED[0])


def test_runs_without_a_value_keep_the_evidence_that_is_predicted_there():
    bar = Bar(ot.PythonFunction(2, 2, lambda x: [np.nan] * 2 if x[1] > x[0] else margin_and_strength(x)))
    settings_ = {"Evidence": [bar.measured()], "FailedRunPolicy": "failure"}
    assert_right(run(MetaIS, bar.event, **settings_), MEASURED[0])
    assert "where the evidence is unknown" in run_short(CEAMIS, bar.event, **settings_).getStatusMessage()


@pytest.mark.parametrize("algorithm", KINDS)
@pytest.mark.parametrize("kind", ["a wrong unit", "an event"])
def test_impossible_evidence_is_reported(algorithm, kind):
    bar = Bar()
    result = run_short(
        algorithm, bar.event, Evidence=[bar.measured(5500) if "unit" in kind else bar.survived(20)]
    )
    assert "the evidence all but impossible" in result.getStatusMessage()
    assert algorithm is CEAMIS or (len(bar.points) < 40 and np.abs(bar.points).max() < 13)


def test_unlikely_evidence_gets_an_answer_and_a_warning():
    bar = Bar()
    with pytest.warns(otmetais.ConvergenceWarning, match="all but impossible"):
        result = run(SUR, bar.event, Evidence=[bar.measured(-0.5)])
    assert_right(result, exact(lambda r: stats.norm.pdf(-0.5 - r, 0, 0.5))[0])


def test_a_study_that_is_cut_short_still_allows_for_the_evidence():
    bar = Bar()
    for settings_ in ({"MaximumCallsNumber": 13}, {"StopCallback": lambda: len(bar.points) > 24}):
        result = run_short(SUR, bar.event, 0.01, Evidence=[bar.measured()], **settings_)
        assert result.getConfidenceInterval().contains([MEASURED[0]])
        assert result.getProbabilityEstimate() < 3 * MEASURED[0] < special.ndtr(-3 / 2**0.5) / 3


def test_the_result_survives_a_pickle_and_writes_its_report(tmp_path):
    bar = Bar(ot.SymbolicFunction(["r", "s"], ["r - s", "r"]))
    algo = configure(MetaIS, bar.event, Evidence=[bar.measured(), bar.survived()])
    again = pickle.loads(pickle.dumps(algo))
    algo.run()
    result = algo.getResult()
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert str(other) == str(result) and other.getOutputSample() == result.getOutputSample()
        assert other.drawPosterior().getNbColumns() == 2
    again.run()
    assert_right(again.getResult(), exact(lambda r: stats.norm.pdf(5.5 - r, 0, 0.5) * (r > 4.5))[0])
    result.exportToHTML(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Measured: y1 = 5.5" in text and "y1 &gt; 4.5" in text and "A picture is missing" not in text


def test_whatever_cannot_take_evidence_refuses_it():
    bar = Bar(ot.SymbolicFunction(["r", "s"], ["r - s", "r"]))
    evidence = [bar.measured()]
    with pytest.raises(ValueError, match="takes no evidence"):
        otmetais.TailQuantile(bar.strength, 0.001).setEvidence(evidence)
    for algorithm, setting in [
        (SUR, {"Safeguards": False}),
        (SUR, {"UseGradient": True}),
        (SUR, {"LowFidelityModel": bar.model.getMarginal(0)}),
        (MetaIS, {"Correction": "ratio"}),
        (MetaIS, {"Refinement": "none"}),
        (otmetais.BayesianSubsetSimulation, {"Estimator": "splitting"}),
        (otmetais.VarianceBasedActiveGP, {"Sampler": "nais"}),
        (CEAMIS, {"Variant": "published"}),
        (CEAMIS, {"SearchFunction": bar.model.getMarginal(0)}),
    ]:
        with pytest.raises(ValueError, match=f"cannot allow for evidence: call set{next(iter(setting))}"):
            run(algorithm, bar.event, **setting, Evidence=evidence)
    result = run(SUR, bar.event, Evidence=evidence)
    for sensitivity in (otmetais.ScoreFunctionSensitivity, otmetais.TargetSensitivity):
        with pytest.raises(ValueError, match="cannot allow for evidence"):
            sensitivity(result)
    with pytest.raises(RuntimeError, match="cannot allow for evidence"):
        result.getRegions()
    with pytest.raises(RuntimeError, match="had no evidence"):
        run(SUR, bar.event).getPosteriorSample(10)


def test_bad_evidence_is_refused_before_any_run():
    bar = Bar()
    other = ot.CompositeRandomVector(bar.model, ot.RandomVector(ot.Normal(2))).getMarginal(1)
    algo = MetaIS(bar.event)
    for make, message in [
        (lambda: [bar.strength], "list of events"),
        (lambda: [ot.ThresholdEvent(other, ot.Less(), 1.0)], "other random inputs"),
        (lambda: [Measurement(other, [1.0], ot.Normal())], "other random inputs"),
        (lambda: [Measurement(ot.RandomVector(ot.Uniform()), [1.0], ot.Normal())], "no part of the event's"),
        (lambda: [Measurement(bar.strength, [1.0, 2.0], ot.Normal())], "1 finite number"),
        (lambda: [Measurement(bar.strength, [np.nan], ot.Normal())], "1 finite number"),
        (lambda: [Measurement(bar.strength, [1.0], 0.1)], "must be a distribution"),
        (lambda: [Measurement(bar.strength, [1.0], ot.Dirac(0))], "continuous"),
        (lambda: [Measurement(bar.event, [1.0], ot.Normal())], "is an event"),
        (lambda: [bar.measured()] * 51, "at most 50"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            algo.setEvidence(make())
    assert not bar.points and algo.getEvidence() == []
    algo.setEvidence([bar.measured()])
    with pytest.raises(ValueError, match=r"setEvidence\(\[\]\) before setEvent"):
        algo.setEvent(ot.ThresholdEvent(other, ot.Less(), 1.0))


def test_observed_values_are_taken_by_name():
    model = ot.SymbolicFunction(["r", "s"], ["r - s", "r"])
    model.setOutputDescription(["margin", "strength"])
    measurement = Measurement(Bar(model).outputs, {"strength": 5.0, "margin": 3.0}, ot.Normal())
    assert list(measurement.getObserved()) == [3, 5]


def test_a_given_design_needs_the_observed_outputs():
    bar = Bar()
    first = run(SUR, bar.event, Evidence=[bar.measured()])
    again = run(SUR, bar.event, Evidence=[bar.measured()], InitialDesign=first.getDesign())
    assert_right(again, MEASURED[0])
    assert again.getCallsNumber() < first.getCallsNumber() / 2
    with pytest.raises(ValueError, match="initial design must have the outputs"):
        run(SUR, bar.event, InitialDesign=run(SUR, bar.event).getDesign(), Evidence=[bar.measured()])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-2, 2), st.floats(0.01, 0.7), st.floats(0.05, 0.5), st.sampled_from(["identity", "log"]))
def test_the_mean_likelihood_is_that_of_a_fine_quadrature(mean, part, spread, kind):
    std = part * spread
    warp = Warp(kind, knee=8.0, unit=0.7)
    likelihood = Likelihood(MeasurementError.of(ot.Distribution(ot.Logistic(0.1, spread))), warp)
    warped = np.linspace(mean - 10 * std, mean + 10 * std, 20_001)
    densities = stats.norm.pdf(warped, mean, std) * stats.logistic.pdf(-warp.inverse(warped), 0.1, spread)
    expected = np.log(integrate.trapezoid(densities, warped))
    found = likelihood.log_mean(np.array([mean]), np.array([std]))[0]
    assert found == pytest.approx(expected, abs=0.02, rel=0.02)
