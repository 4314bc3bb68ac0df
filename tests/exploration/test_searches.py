"""The searches, against geometry."""

import numpy as np
import pytest
from surrogates import limit_state_of

from otmetais.exploration.design_points import DesignPointSearch
from otmetais.exploration.exploration_points import covering_points, spread_normal_points
from otmetais.exploration.local_search import CachedLimitState, find_design_point


def test_local_search_finds_the_nearest_point_of_a_disc():
    g = CachedLimitState(limit_state_of("(x1 - 3)^2 + (x2 - 4)^2 - 4"))
    plane = find_design_point(g, np.array([2.0, 0.5]), [])
    assert plane.point == pytest.approx([1.8, 2.4], abs=0.2) and plane.distance == pytest.approx(3, abs=0.03)


def test_both_sides_of_a_slab_are_found():
    search = DesignPointSearch(limit_state_of("min(3 - x1, 3.5 + x1)", 20, 5000), np.random.default_rng(0))
    search.run(np.empty((0, 20)))
    assert sorted(plane.point[0] for plane in search.planes) == pytest.approx([-3.5, 3], abs=0.03)


@pytest.mark.parametrize("dimension", [2, 6])
def test_scouts_go_most_of_the_way_in_nearly_any_direction(dimension):
    rng = np.random.default_rng(0)
    points = covering_points(np.zeros((1, dimension)), 4.0, 40, rng, missed_share=0.02)
    directions = rng.standard_normal((5000, dimension))
    reach = (directions @ points.T).max(axis=1) / np.linalg.norm(directions, axis=1)
    assert np.mean(reach < 3.0) < 0.04 and np.abs(points).max() <= 5


def test_points_spread_out_on_a_slice_that_has_no_run():
    points = spread_normal_points(np.empty((0, 2)), 1.0, 3, np.random.default_rng(0))
    assert len(np.unique(points, axis=0)) == 3
