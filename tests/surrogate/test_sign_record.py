"""The bias that the signs of the runs show, against outcomes drawn with a known bias."""

from dataclasses import replace

import numpy as np
import pytest

from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.surrogate.error_models import CalibratedErrors, PublishedErrors
from otmetais.surrogate.sign_record import USUAL_BIAS, SignRecord
from otmetais.surrogate.surrogate import Surrogate


def record_of(seed, size, bias, spread=1.0, centre=0.0):
    rng = np.random.default_rng(seed)
    signed_u = centre + rng.standard_normal(size)
    record = SignRecord()
    record.add(signed_u, signed_u + bias + spread * rng.standard_normal(size) <= 0)
    return record


@pytest.mark.parametrize("bias", [-0.8, 0.5, 1.2])
def test_many_runs_give_the_bias(bias):
    found = [record_of(seed, 600, bias).bias() for seed in range(20)]
    assert np.mean(found) == pytest.approx(bias, abs=0.1)


@pytest.mark.parametrize("spread", [0.2, 1.0])
@pytest.mark.parametrize("size", [10, 40, 300])
def test_an_unbiased_kriging_seldom_gets_more_than_the_usual_bias(size, spread):
    """Most runs lie on the safe side, as those of a search do. The kriging may also be too cautious."""
    found = np.abs([record_of(seed, size, 0.0, spread, centre=0.7).bias() for seed in range(100)])
    assert np.median(found) < USUAL_BIAS and np.quantile(found, 0.9) < 2.5 * USUAL_BIAS


def test_early_runs_and_far_runs_do_not_count():
    record = record_of(0, 200, bias=1.5)
    record.add(np.full(200, 5.0), np.ones(200, bool))
    assert record.bias() == pytest.approx(0, abs=1e-12)


def test_the_bias_widens_the_error_bar_unless_the_method_is_as_published():
    design = np.random.default_rng(0).standard_normal((40, 2))
    surrogate = Surrogate((fit(design, 1 - design[:, 0], KrigingSettings()),), 0)
    biased = replace(surrogate, bias=-0.7)
    assert CalibratedErrors().common_variance(surrogate, 2.0) == pytest.approx((2 * USUAL_BIAS) ** 2)
    assert CalibratedErrors().common_variance(biased, 2.0) == pytest.approx(1.4**2)
    assert PublishedErrors().common_variance(biased, 2.0) == 0
