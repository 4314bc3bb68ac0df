"""``python -m otmetais``: a real study, its report, and a figure in the current folder."""

import openturns as ot
import openturns.viewer as otv

from . import MetaIS, usecases

if __name__ == "__main__":
    case = usecases.load("four-branch-7")
    algo = MetaIS(case.event)
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.run()
    result = algo.getResult()
    print(result)
    print(f"The reference for four-branch-7 is {case.probability:.4e}.")
    figure = ot.GridLayout(1, 2)
    figure.setGraph(0, 0, result.drawLimitState())
    figure.setGraph(0, 1, result.drawProbabilityConvergence())
    otv.View(figure, figure_kw={"figsize": (12, 5.5)}).save("otmetais-demo.png")
    print("Saved otmetais-demo.png")
