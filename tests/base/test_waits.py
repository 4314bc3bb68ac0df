"""BLAS threads, and stops that come during a long computation."""

import itertools
import types

import numpy as np
import openturns as ot
import pytest
import threadpoolctl
from helpers import Counted, parabola, run, run_short
from surrogates import plane

import otmetais
from otmetais.support import cores, periodic_callback


def blas_threads():
    return {one["num_threads"] for one in threadpoolctl.threadpool_info() if one["user_api"] == "blas"}


def test_model_keeps_its_threads_and_the_package_takes_one():
    in_model, in_criterion = set(), set()

    class Watching(otmetais.SURCriterion):
        def computeScores(self, candidates):
            in_criterion.update(blas_threads())
            return super().computeScores(candidates)

    with threadpoolctl.threadpool_limits(2, "blas"):
        outside, model = blas_threads(), Counted(lambda x: in_model.update(blas_threads()) or parabola(x))
        run(otmetais.StepwiseUncertaintyReduction, model.event, Criterion=Watching())
        assert 2 in outside and in_model == outside == blas_threads() and in_criterion == {1}


def test_shared_prediction_has_the_same_digits():
    kriging, points = plane(3, 10).members[0], np.random.default_rng(0).standard_normal((40_000, 10))
    alone = kriging.predict(points)
    with threadpoolctl.threadpool_limits(2, "blas"), cores.one_blas_thread():
        assert np.array_equal(kriging.predict(points), alone)


@pytest.mark.parametrize("algorithm", [otmetais.MetaIS, otmetais.AKMCS])
def test_stop_takes_effect_inside_the_first_fit(algorithm, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(
        periodic_callback, "time", types.SimpleNamespace(perf_counter=lambda: next(ticks) / 10)
    )
    model = Counted()
    design = np.array(ot.Normal(2).getSample(300))
    outputs = model.function(design)
    result = run_short(algorithm, model.event, InitialDesign=(design, outputs), StopCallback=lambda: True)
    assert result.getStatus() == result.INTERRUPTION and next(ticks) < 30
