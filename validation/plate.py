"""The finite-element study of the gallery, against long runs of OpenTURNS' subset sampling."""

import runpy
from pathlib import Path

import openturns as ot

import otmetais

from .runner import Job, Outcome


def _measure(method: str) -> Outcome:
    event = runpy.run_path(str(Path(__file__).parents[1] / "doc/examples/plate_model.py"))["event"]
    if method == "SubsetSampling":
        algo = ot.SubsetSampling(event)
        algo.setMaximumOuterSampling(50)
        algo.setBlockSize(100)
    else:
        algo = getattr(otmetais, method)(event)
        algo.setMaximumCoefficientOfVariation(0.05)
        algo.setShowProgress(False)
    algo.run()
    result = algo.getResult()
    calls = event.getFunction().getEvaluationCallsNumber()
    return {
        "probability": result.getProbabilityEstimate(),
        "stated": result.getCoefficientOfVariation(),
        "calls": calls,
    }


JOBS = {
    method: Job(f"plate {method}", lambda method=method: _measure(method), seeds)
    for method, seeds in (("SubsetSampling", 2), ("MetaIS", 3), ("EllipticalCEAMIS", 3))
}
