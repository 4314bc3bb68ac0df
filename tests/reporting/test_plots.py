import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
import openturns.viewer as otv
import pytest
from contourpy import contour_generator
from helpers import each_algorithm, event_of, run

import otmetais
from otmetais.usecases import load


def render_all(thing, *but):
    """A posterior needs evidence, and is drawn in those tests."""
    names = [name for name in dir(thing) if name.startswith("draw") and name not in (*but, "drawPosterior")]
    for name in names:
        view = otv.View(getattr(thing, name)())
        view.getFigure().canvas.draw()
        assert np.ptp(np.asarray(view.getFigure().canvas.buffer_rgba())) > 0
        for axes in view.getFigure().axes:
            if (legend := axes.get_legend()) is not None:
                box = legend.get_window_extent()
                assert not box.overlaps(axes.get_window_extent()), name
                assert box.x1 <= view.getFigure().bbox.x1 and box.y0 >= 0, name
        plt.close("all")
    return names


@each_algorithm
def test_every_graph_renders(algorithm):
    result = run(algorithm, load("parabola").event)
    assert len(render_all(result)) >= 4
    estimates = np.array(result.drawProbabilityConvergence().getDrawable(1).getData())
    assert list(estimates[-1]) == [result.getCallsNumber(), result.getProbabilityEstimate()]


def test_sensitivity_graphs():
    result = run(otmetais.MetaIS, load("beam-yield").event)
    for algo, lacking in (
        (otmetais.ScoreFunctionSensitivity(result), None),
        (otmetais.ControlledBiasSensitivity(result), "drawMomentElasticities"),  # in the model's parameters
    ):
        algo.run()
        assert "drawElasticities" in render_all(algo.getResult(), lacking)
    assert list(algo.getResult().drawElasticities().getDrawables()[-1].getTextAnnotations()) in (
        ["w", "t"],
        ["t", "w"],
    )
    with pytest.raises(ValueError, match="2 random inputs"):
        result.drawLimitState(physicalSpace=True)


def limit_line(figure):
    """Points of the drawn level line of the kriging's mean."""
    contour = [
        one.getImplementation()
        for one in figure.getDrawables()
        if one.getImplementation().getClassName() == "Contour"
    ][-1]
    x, y = np.ravel(contour.getX()), np.ravel(contour.getY())
    return np.vstack(contour_generator(x, y, np.reshape(contour.getData(), (len(y), len(x)))).lines(0.0))


def test_limit_state_in_physical_units():
    figure = run(otmetais.MetaIS, load("capacity-demand").event).drawLimitState(physicalSpace=True)
    line = limit_line(figure)
    assert (figure.getXTitle(), figure.getYTitle()) == ("r", "s") and line[:, 0] == pytest.approx(
        line[:, 1], abs=0.01
    )


def test_limit_state_of_many_inputs_is_cut_along_its_directions():
    event = event_of("3 - (x1 + x2 + x3 + x4) / 2 + 0.1 * (x5 - x6)^2", ot.Normal(6))
    result = run(otmetais.StepwiseUncertaintyReduction, event, 0.03)
    along, across = limit_line(figure := result.drawLimitState()).T
    near = np.abs(across) < 1.5
    assert along[near] == pytest.approx(3 + 0.2 * across[near] ** 2, abs=0.3) and near.sum() > 20
    assert "X4" in figure.getYTitle() and "X5" in figure.getYTitle() and "X4" not in figure.getXTitle()


def test_one_input_is_drawn_as_a_profile():
    assert "drawLimitState" in render_all(run(otmetais.StepwiseUncertaintyReduction, load("bumps").event))


def test_levels_darken_in_order():
    figure = run(otmetais.BayesianSubsetSimulation, event_of("4.5 - x1", ot.Normal(2))).drawLevels()
    lights = [
        np.dot(ot.Drawable.ConvertToRGB(one.getColor()), [0.3, 0.6, 0.1]) for one in figure.getDrawables()
    ]
    assert len(lights) >= 5 and (np.diff(lights) < 0).all()
