"""The grid of an output, and the edge of its threshold's cell."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event_of, run
from hypothesis import given, settings
from hypothesis import strategies as st

import otmetais
from otmetais.events.problem import Condition
from otmetais.events.rounding import find_rounding

NORMAL = np.random.default_rng(0).standard_normal(14)


def printed(values, digits):
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.floats(-12, 12), st.floats(-300, 300), st.floats(2, 200), st.floats(0.05, 0.95))
def test_fixed_step_in_any_unit_and_with_any_offset(exponent, offset, steps, place):
    step = np.pi * 10**exponent
    values = step * (offset + np.append(np.round(steps * NORMAL), [0, 1]))
    found = find_rounding(Condition(0, -1.0, step * (offset + 999 + place), True), values)
    assert found.step == pytest.approx(step, rel=1e-9)
    assert found.edge == pytest.approx(step * (offset + 999.5), abs=1e-6 * step)


@pytest.mark.parametrize(
    ("sign", "strict", "threshold", "edge"),
    [
        (-1.0, True, 1060, 1065),
        (-1.0, False, 1060, 1055),
        (1.0, True, 1060, 1055),
        (1.0, False, 1060, 1065),
        (-1.0, True, 1061, 1065),
        (1.0, True, 950, 949.5),
        (1.0, True, 1000, 999.5),
        (1.0, False, 1000, 1005),
    ],
)
def test_significant_digits(sign, strict, threshold, edge):
    found = find_rounding(Condition(0, sign, threshold, strict), printed(1000 + 20 * NORMAL, 3))
    assert (found.digits, found.edge) == (3, pytest.approx(edge))


def test_level_that_only_nearly_equals_the_threshold():
    values = 0.1 * np.arange(8)  # the fourth is 0.30000000000000004, and so above 0.3
    assert find_rounding(Condition(0, -1.0, 0.3, True), values).edge == pytest.approx(0.25)


def test_ties_show_the_cells_of_a_transformed_value():
    values = np.sqrt([3.0, 7, 12, 17, 17, 18, 18, 25])
    found = find_rounding(Condition(0, -1.0, 4.2, True), values)
    assert (found.step, found.edge) == pytest.approx((18**0.5 - 17**0.5, (18**0.5 + 17**0.5) / 2))


@pytest.mark.parametrize("values", [np.sign(NORMAL), np.maximum(NORMAL, 0), 1e9 + NORMAL])
def test_step_like_saturating_and_offset_outputs_have_no_grid(values):
    assert find_rounding(Condition(0, 1.0, 0.0, False), values) is None


def test_smooth_values_have_no_grid():
    draws = np.random.default_rng(1).standard_normal((500, 5))
    assert not any(find_rounding(Condition(0, 1.0, 0.0, False), row) for row in draws)


@pytest.mark.parametrize("seed", range(10))
def test_a_level_that_is_a_hair_over_the_threshold(seed):
    ot.RandomGenerator.SetSeed(seed)
    event = event_of(
        ot.PythonFunction(1, 1, lambda z: [round(10 * z[0]) * 0.1]), ot.Normal(), ot.Greater(), 2.9
    )
    algorithm = otmetais.StepwiseUncertaintyReduction if seed else otmetais.EllipticalCEAMIS
    assert_right(run(algorithm, event, 0.05), 2.186e-3, 0.05)
