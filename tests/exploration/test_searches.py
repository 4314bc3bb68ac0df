"""The searches, against geometry."""

from dataclasses import replace

import numpy as np
import pytest
from surrogates import integrator, learner_of, limit_state_of

from otmetais.exploration.design_points import DesignPointSearch
from otmetais.exploration.exploration_points import covering_points, spread_normal_points
from otmetais.exploration.local_search import CachedLimitState, find_design_point
from otmetais.exploration.missed_regions import MissedRegionSearch, _Allowance
from otmetais.running.tasks import Runs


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


def test_scouts_in_a_region_that_is_known_by_now_do_not_use_up_the_search():
    """Three scouts have failed. The kriging has since learnt the region of the first two."""
    learner, search = search_on("min(3 - x1, 20 * (3.2 - x2))")
    points = np.array([[5.0, 0, 1, 0, 0], [5, -1, 0, 1, 0], [0, 5, 0, 0, 1]])
    search._outliers._g.remember(points, learner.limit_state.outputs(points))
    search._outliers._outliers = list(points)
    search._follow_outliers(integrator().assess(learner.surrogate), _Allowance(1, 100))
    assert learner.points[-1] == pytest.approx([0, 3.5, 0, 0, 0], abs=0.05)


def search_on(formula):
    """Its kriging knows the plane at x1 = 3, and nothing of what lies beyond 2."""
    learner = learner_of(formula, np.random.default_rng(0).uniform(-2, 2, (25, 5)))
    return learner, MissedRegionSearch(learner, np.random.default_rng(0))


def hear(learner, search, points, surrogate=None):
    points = np.array(points)
    runs = Runs(points, points, learner.limit_state.outputs(points))
    search._outliers.examine(surrogate or learner.surrogate, runs)


def test_a_scout_that_fails_is_followed_however_vague_its_prediction():
    learner, search = search_on("min(3 - x1, 20 * (3.2 - (x2 + x3 + x4 + x5) / 2))")
    hear(learner, search, [[0, 2.0, 2, 2, 2]], replace(learner.surrogate, inflation=1e30))
    search._follow_outliers(integrator().assess(learner.surrogate), _Allowance(1, 100))
    assert learner.points[-1] == pytest.approx([0, 1.75, 1.75, 1.75, 1.75], abs=0.05)


def test_a_scout_that_fails_goes_before_false_leads():
    """The output dips harmlessly at both ends of x3."""
    learner, search = search_on("min(3 - x1, 20 * (3.2 - x2), max(1, 20 * (4 - abs(x3))))")
    hear(learner, search, [[0, 0, 5.0, 0, 0], [0, 0, -5, 0, 0]])
    hear(learner, search, [[0, 5.0, 0, 0, 0]])
    assert len(search._outliers._outliers) >= 3
    search._follow_outliers(integrator().assess(learner.surrogate), _Allowance(1, 100))
    assert learner.points[-1] == pytest.approx([0, 3.5, 0, 0, 0], abs=0.05)


def test_scouts_in_a_known_region_have_seen_nothing_beside_it():
    learner, search = search_on("3 - x1")
    search._explored = [np.array([4.0, *(9 * way)]) for way in np.vstack([np.eye(4), -np.eye(4)])]
    learner.limit_state.scheduler.begin(
        search._explore(integrator().assess(learner.surrogate), _Allowance(1, 100))
    )
    new = np.array(search._explored[8:])
    assert (new[:, 1:].max(axis=0) > 3).all() and (new[:, 1:].min(axis=0) < -3).all() and len(new) > 3
