import matplotlib.pyplot as plt
import numpy as np
import openturns.viewer as otv
import pytest
from helpers import each_algorithm, run

import otmetais
from otmetais.usecases import load


def render_all(thing):
    names = [name for name in dir(thing) if name.startswith("draw")]
    for name in names:
        view = otv.View(getattr(thing, name)())
        view.getFigure().canvas.draw()
        assert np.ptp(np.asarray(view.getFigure().canvas.buffer_rgba())) > 0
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
    for algo in (otmetais.ScoreFunctionSensitivity(result), otmetais.ControlledBiasSensitivity(result)):
        algo.run()
        assert "drawElasticities" in render_all(algo.getResult())
    assert list(algo.getResult().drawElasticities().getDrawables()[-1].getTextAnnotations()) in (
        ["w", "t"],
        ["t", "w"],
    )
    with pytest.raises(ValueError, match="2 random inputs"):
        result.drawLimitState()
