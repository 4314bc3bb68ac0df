import pickle
import subprocess
import zlib

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, configure, each_kind, event_of, run
from scipy.special import ndtr

import otmetais

SUR, CE = otmetais.StepwiseUncertaintyReduction, otmetais.EllipticalCEAMIS


def flaky(formula, one_in=8):
    def evaluate(x):
        if zlib.crc32(np.array(x).tobytes()) % one_in == 0:
            raise subprocess.TimeoutExpired("solver", 60)
        return [formula(x)]

    return evaluate


def with_policies(algorithm, model, dimension=2, **policies):
    algo = configure(algorithm, event_of(ot.PythonFunction(dimension, 1, model), ot.Normal(dimension)))
    for cause, policy in policies.items():
        algo.setFailedRunPolicy(policy, cause)
    return algo


@each_kind
def test_divergence_fails_while_time_outs_are_ignored(algorithm):
    model = flaky(lambda x: 2.5 - x[0] if x[0] < 2.5 else np.nan)
    algo = with_policies(algorithm, model, nan="failure", timeout="ignore")
    algo.run()
    result = pickle.loads(pickle.dumps(algo.getResult()))
    assert_right(result, ndtr(-2.5))
    assert "TimeoutExpired" in str(result) and "probability where runs fail" in str(result)


@each_kind
def test_one_cause_fails_and_another_is_safe(algorithm):
    algo = with_policies(
        algorithm,
        lambda x: [1 / float(x[0] > -2) * (2.5 - x[0] if x[0] < 2.5 else np.nan)],
        nan="failure",
        error="safe",
    )
    algo.run()
    assert_right(algo.getResult(), ndtr(-2.5))


@each_kind
def test_other_causes_keep_the_default(algorithm):
    algo = with_policies(algorithm, flaky(lambda x: 2 - x[0] if x[0] < 2 else np.nan), timeout="ignore")
    with pytest.raises(otmetais.ModelEvaluationError, match='returned .nan.(?s:.*)"nan" as a second'):
        algo.run()


def test_gradients_survive_time_outs():
    algo = with_policies(CE, flaky(lambda x: 4 - sum(x) / 10, 30), 100, timeout="ignore")
    algo.run()
    assert_right(algo.getResult(), ndtr(-4))
    assert algo.getResult().getCallsNumber() < 3000


def test_causes_travel_with_the_runs():
    model = flaky(lambda x: 2.5 - x[0], 3)
    algo = with_policies(SUR, model, nan="failure", timeout="ignore")
    algo.run()
    algo.setInitialDesign(algo.getInputSample(), algo.getOutputSample())
    algo.run()
    assert_right(algo.getResult(), ndtr(-2.5))


def test_a_design_of_ignored_runs_is_made_up_for():
    design = np.array(ot.Normal(2).getSample(3)), [np.nan] * 3
    result = run(SUR, event_of("2.5 - x1", ot.Normal(2)), FailedRunPolicy="ignore", InitialDesign=design)
    assert_right(result, ndtr(-2.5))


def test_setters():
    algo = with_policies(SUR, flaky(sum), timeout="ignore")
    assert [algo.getFailedRunPolicy(cause) for cause in (None, "timeout", "lost")] == [
        "error",
        "ignore",
        "error",
    ]
    assert pickle.loads(pickle.dumps(algo)).getFailedRunPolicy("timeout") == "ignore"
    algo.setFailedRunPolicy("safe")
    assert algo.getFailedRunPolicy("timeout") == "safe"
    with pytest.raises(ValueError, match="cause must be one of 'nan', 'error', 'timeout', 'lost'"):
        algo.setFailedRunPolicy("ignore", "crash")
