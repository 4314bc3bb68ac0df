"""The checks on arguments, and the clock inside long computations."""

import numpy as np
import pytest
from scipy import stats

from otmetais.support import checks, periodic_callback
from otmetais.support.confidence import Z_95, half_width


@pytest.mark.parametrize("value", [0, 2.5, True, np.nan, np.inf, "3", None])
def test_what_is_no_count_is_refused_by_name(value):
    with pytest.raises(ValueError, match="^size must be an integer"):
        checks.integer(value, "size")


def test_a_whole_float_is_a_count():
    assert checks.integer(1e3, "size") == checks.integer(np.int8(125), "size") * 8


def test_half_width_is_that_of_a_normal_law():
    assert half_width(4.0, 0.95) == pytest.approx(stats.norm(0, 2).interval(0.95)[1])
    assert half_width(1.0, 0.95) == pytest.approx(Z_95, abs=1e-3)


def test_the_listener_is_called_only_when_it_is_due(monkeypatch):
    heard = []
    with periodic_callback.calling(lambda: heard.append("early")):
        periodic_callback.call_if_due()
    monkeypatch.setattr(periodic_callback, "_INTERVAL", -1.0)
    with periodic_callback.calling(lambda: heard.append("due")):
        periodic_callback.call_if_due()
    periodic_callback.call_if_due()
    assert heard == ["due"]
