"""A recorded study that kills its own process in one of its runs. Run by test_recovery.py."""

import itertools
import os
import signal

import openturns as ot

import otmetais


def main(algorithm, path, fatal):
    os.environ["FATAL_RUN"] = str(fatal)  # no part of the model's fingerprint
    started = itertools.count(1)

    def model(x):
        if next(started) == int(os.environ["FATAL_RUN"]):
            os.kill(os.getpid(), signal.SIGKILL)
        with path.with_suffix(".log").open("a") as log:
            print(list(x), file=log)
        return [5 - x[1] - 0.5 * (x[0] - 0.1) ** 2]

    recorded = otmetais.RecordedFunction(ot.PythonFunction(2, 1, model), path.with_suffix(".db"))
    output = ot.CompositeRandomVector(recorded, ot.RandomVector(ot.Normal(2)))
    algo = algorithm(ot.ThresholdEvent(output, ot.Less(), 0.0))
    algo.setBlockSize(2)
    algo.setMaximumCoefficientOfVariation(0.2)
    algo.run()
    path.with_suffix(".out").write_text(repr(algo.getResult().getProbabilityEstimate()))
