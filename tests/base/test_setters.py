"""Every setter takes effect or raises, and no status contradicts itself."""

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, assert_right, configure, event_of, run, run_short
from scipy import special

import otmetais

SUR = otmetais.StepwiseUncertaintyReduction
CEAMIS = otmetais.EllipticalCEAMIS
COARSE = ot.SymbolicFunction(["a", "b"], ["3.1 - a"])
BASIS = ot.LinearBasisFactory(2).build()


def plane(calls):
    """An event on a model with a gradient, which notes its calls."""

    def value(x):
        calls.append("value")
        return [3 - x[0]]

    def gradient(x):
        calls.append("gradient")
        return [[-1.0], [0.0]]

    return event_of(ot.PythonFunction(2, 1, value, gradient=gradient), ot.Normal(2))


@pytest.mark.parametrize(
    "algorithm, settings",
    [
        (SUR, {"UseGradient": True, "CovarianceModel": ot.SquaredExponential(2)}),
        (otmetais.MetaIS, {"UseGradient": True, "Basis": BASIS}),
        (SUR, {"UseGradient": True, "OutputNoise": 0.1}),
        (SUR, {"LowFidelityModel": COARSE, "Basis": BASIS}),
        (SUR, {"Safeguards": False, "OutputNoise": 0.1}),
        (otmetais.MetaIS, {"Refinement": "none", "Criterion": otmetais.UCriterion()}),
        (CEAMIS, {"LowFidelityModel": COARSE, "SearchFunction": COARSE}),
        (SUR, {"MaximumStandardDeviation": np.nan}),
        (CEAMIS, {"MaximumTimeDuration": np.nan}),
    ],
)
def test_settings_that_exclude_each_other_are_refused_in_either_order(algorithm, settings):
    calls = []
    for ordered in (settings, dict(reversed(settings.items()))):
        with pytest.raises(ValueError) as refusal:
            run(algorithm, plane(calls), **ordered)
        assert all(f"set{name}(" in str(refusal.value) for name in settings)
    assert not calls


@pytest.mark.parametrize(
    "switch, name, value",
    [("Exploration", "Safeguards", False), ("OutputWarping", "Safeguards", False)]
    + [("Exploration", "Refinement", "leave-one-out")],
)
def test_a_switch_that_another_setting_turns_off_says_so(switch, name, value):
    algo = configure(otmetais.MetaIS, plane([]), **{name: value})
    assert getattr(algo, "get" + switch)() is False
    with pytest.raises(ValueError, match="set" + name):
        getattr(algo, "set" + switch)(True)


@pytest.mark.parametrize(
    "name",
    [
        "Asynchronous",
        "Exploration",
        "KeepSample",
        "OutputWarping",
        "Safeguards",
        "ShowProgress",
        "UseGradient",
    ],
)
def test_a_switch_takes_only_true_or_false(name):
    algo = configure(SUR, plane([]), **{name: np.True_})
    assert getattr(algo, "get" + name)() is True
    for value in ("False", None, 0.5, [False]):
        with pytest.raises(TypeError, match="True or False"):
            getattr(algo, "set" + name)(value)


def test_a_variant_keeps_what_the_user_has_chosen():
    algorithm, criterion = otmetais.VarianceBasedActiveGP, otmetais.UCriterion()
    assert (
        configure(algorithm, plane([]), Criterion=criterion, Variant="published").getCriterion() is criterion
    )
    assert not configure(algorithm, plane([]), Safeguards=False, Variant="default").getSafeguards()
    algo = configure(algorithm, plane([]), Variant="published")
    assert isinstance(algo.getCriterion(), otmetais.EFFCriterion) and not algo.getSafeguards()
    algo.setVariant("default")
    assert isinstance(algo.getCriterion(), otmetais.SURCriterion) and algo.getSafeguards()


@pytest.mark.parametrize("settings, uses_gradient", [({}, True), ({"UseGradient": False}, False)])
def test_ce_amis_takes_the_gradient_unless_told_not_to(settings, uses_gradient):
    calls = []
    algo = configure(CEAMIS, plane(calls), **settings)
    algo.run()
    assert_right(algo.getResult(), TAIL_3)
    assert algo.getUseGradient() == ("gradient" in calls) == uses_gradient


def test_the_noise_of_a_level_set_is_refused():
    outputs = ot.CompositeRandomVector(COARSE, ot.RandomVector(ot.Normal(2)))
    algo = SUR(ot.DomainEvent(outputs, ot.LevelSet(ot.SymbolicFunction("y", "2 * y"), ot.Less(), 0.0)))
    algo.setOutputNoise(0)
    with pytest.raises(ValueError, match=r"setOutputNoise\(None\)"):
        algo.setOutputNoise(0.1)


def test_noise_does_not_lift_a_given_cap_on_the_runs_of_a_sensitivity():
    result = run(SUR, event_of(ot.PythonFunction(2, 1, lambda x: [3 - x[0]]), ot.Normal(2)))
    free, capped = (otmetais.ControlledBiasSensitivity(result, "distribution") for _ in range(2))
    cap = capped.getMaximumCallsNumber()
    capped.setMaximumCallsNumber(cap)
    free.setOutputNoise(0.1)
    capped.setOutputNoise(0.1)
    assert capped.getMaximumCallsNumber() == cap < free.getMaximumCallsNumber()


@pytest.mark.parametrize(
    "algorithm", [SUR, otmetais.BayesianSubsetSimulation, otmetais.VarianceBasedActiveGP]
)
def test_the_papers_rule_converges_without_a_failing_run(algorithm):
    result = run(algorithm, event_of("5.5 - x1", ot.Normal()), 0.05, Safeguards=False)
    assert_right(result, special.ndtr(-5.5), 0.05)
    assert np.min(result.getOutputSample()) > 0
    assert result.getStatusMessage() == "the target precision is met"


def test_a_target_is_not_met_by_finding_no_failure():
    event = event_of("20 + sin(x1) + sin(x2)", ot.Normal(2))
    result = run_short(otmetais.MetaIS, event, Refinement="none", MaximumStandardDeviation=0.01)
    assert result.getStatusMessage().startswith("no failure found; check the event")
