"""Indices of the failure event and design points, against known values."""

from functools import cache, partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import linalg, special, stats

import otmetais
from otmetais.bridge.arrays import Array

from .rows import CE, META
from .runner import Job, Outcome, Store
from .summary import column
from .tables import SHORT, Table

_SCORES = np.linspace(-9, 9, 1801)
_MASSES = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()


def exact_indices(slopes: Array, correlation: Array, threshold: float) -> Array:
    """(3, d) first-order and total indices and Shapley effects of slopes @ x > threshold, by quadrature.

    The Shapley effects take every subset of the inputs, so those are at most about ten.
    """
    dimension, links = len(slopes), correlation @ slopes
    index = threshold / np.sqrt(whole := slopes @ links)
    probability, masks = special.ndtr(-index), np.arange(2**dimension)
    members = masks[:, None] >> np.arange(dimension) & 1 > 0
    closed = np.ones(len(masks))
    for mask, kept in zip(masks, members):
        known = links[kept] @ np.linalg.solve(correlation[np.ix_(kept, kept)], links[kept]) / whole
        if known < 1 - 1e-9:
            chances = special.ndtr((np.sqrt(known) * _SCORES - index) / np.sqrt(1 - known))
            closed[mask] = (_MASSES @ chances**2 - probability**2) / (probability * (1 - probability))
    bits, weights = (
        1 << np.arange(dimension),
        1 / dimension / special.comb(dimension - 1, members.sum(axis=1) - 1).clip(1),
    )
    shapley = [(weights * (closed - closed[masks & ~bit])).sum() for bit in bits]
    return np.array([closed[bits], 1 - closed[masks[-1] - bits], shapley])


def linear_event(slopes: Array, correlation: Array, threshold: float = 3.0) -> ot.RandomVector:
    names = [f"x{i + 1}" for i in range(len(slopes))]
    model = ot.SymbolicFunction(names, [" + ".join(f"{a:.17g} * {x}" for a, x in zip(slopes, names))])
    distribution = ot.Normal(
        [0.0] * len(names), [1.0] * len(names), ot.CorrelationMatrix(correlation.tolist())
    )
    return ot.ThresholdEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(distribution)), ot.Greater(), threshold
    )


def found_indices(result: Any) -> Array:
    """(3, 3, d): for each kind its values, and the two ends of their intervals."""
    (algo := otmetais.TargetSensitivity(result)).run()
    table = []
    for kind in ("FirstOrderIndices", "TotalOrderIndices", "ShapleyEffects"):
        values, interval = (getattr(algo.getResult(), f"get{kind}{end}")() for end in ("", "Interval"))
        table.append([values, interval.getLowerBound(), interval.getUpperBound()])
    return np.array(table)


_TEN = np.linspace(1, 0.1, 10) / np.linalg.norm(np.linspace(1, 0.1, 10))
PLANES = {
    "three inputs": (np.array([0.8, 0.6, 0.0]), np.eye(3)),
    "correlated": (np.array([0.8, 0.6, 0.0]), np.array([[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]])),
    "twenty inputs": (_TEN, np.eye(10)),  # and ten that have no effect
}


def _study(method: str, event: ot.RandomVector) -> Any:
    algo = getattr(otmetais, method)(event)
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.setShowProgress(False)
    algo.run()
    return algo.getResult()


@cache
def _truss_indices() -> Array:
    """First-order and total ones, from the true model: failing points by importance sampling, redrawn."""
    case, rng = otmetais.usecases.load("truss-23"), np.random.default_rng(0)
    model = ot.ComposedFunction(case.model, case.distribution.getInverseIsoProbabilisticTransformation())
    (solver := ot.AbdoRackwitz()).setStartingPoint(case.distribution.getMean())
    (form := ot.FORM(solver, case.event)).run()
    centre = np.array(form.getResult().getStandardSpaceDesignPoint())
    points = centre + rng.standard_normal((500_000, len(centre)))
    points = points[np.ravel(model(points)) <= 0]
    weights, fresh, axes = np.exp(-points @ centre), rng.standard_normal(points.shape), np.eye(len(centre))
    alone, but_one = (
        np.array(
            [np.average(np.ravel(model(np.where(m, points, fresh))) <= 0, weights=weights) for m in masks]
        )
        for masks in (axes, 1 - axes)
    )
    return np.array([alone - case.probability, 1 - but_one]) / (1 - case.probability)


def _indices(method: str, name: str) -> Outcome:
    if name == "truss-23":
        event, exact = otmetais.usecases.load(name).event, _truss_indices()
    else:
        (slopes, correlation), idle = PLANES[name], 10 * (name == "twenty inputs")
        exact = np.pad(exact_indices(slopes, correlation, 3.0), ((0, 0), (0, idle)))
        event = linear_event(np.pad(slopes, (0, idle)), linalg.block_diag(correlation, np.eye(idle)))
    result = _study(method, event)
    values, low, high = found_indices(result)[: len(exact)].swapaxes(0, 1)
    return {
        "error": float(np.abs(values - exact).max()),
        "cover": float(np.mean((low - 1e-6 <= exact) & (exact <= high + 1e-6))),
    }


def load_and_resistance() -> ot.RandomVector:
    marginals = (
        ot.LogNormalMuSigma(1, 0.15).getDistribution(),
        ot.Normal(1, 0.1),
        ot.GumbelMuSigma(1, 0.3).getDistribution(),
    )
    model = ot.SymbolicFunction(list("rgq"), ["3 * r - 0.4 * g - 0.6 * q"])
    margin = ot.CompositeRandomVector(model, ot.RandomVector(ot.JointDistribution(marginals)))
    return ot.ThresholdEvent(margin, ot.Less(), 0.0)


def _design_point(method: str) -> Outcome:
    point = _study(method, load_and_resistance()).getRegions()[0].getPhysicalSpacePoint()
    return {"error": float(np.abs(np.array(point) / [0.7183, 1.0267, 2.9071] - 1).max())}


def _four_points(method: str) -> Outcome:
    regions = _study(method, otmetais.usecases.load("four-branch-7").event).getRegions()
    distances = np.sort([region.getStandardSpacePoint().norm() for region in regions])
    return {"error": float(np.abs(distances / [3, 3, 3.5, 3.5] - 1).max()) if len(regions) == 4 else 1.0}


_METHODS = META, CE
_SEEDS = 4
INDICES = {
    (name, method): Job(f"indices {method} {name}", partial(_indices, method, name), _SEEDS)
    for name in (*PLANES, "truss-23")
    for method in _METHODS
}
POINTS = {
    (name, method): Job(f"design point {method} {name}", partial(measure, method), _SEEDS)
    for name, measure in (("load and resistance", _design_point), ("four-branch-7", _four_points))
    for method in _METHODS
}
JOBS = [*INDICES.values(), *POINTS.values()]


def tables(store: Store) -> dict[str, Table]:
    """A study's error is its largest, over all its indices or coordinates."""
    indices: Table = [["Study", "Method", "Median error", "Largest error", "Cover"]]
    for (name, method), job in INDICES.items():
        errors = column(store.outcomes(job), "error")
        cover = column(store.outcomes(job), "cover").mean()
        indices.append(
            [name, SHORT[method], f"{np.median(errors):.3f}", f"{errors.max():.3f}", f"{cover:.0%}"]
        )

    points: Table = [["Study", "Method", "Median error", "Largest error"]]
    for (name, method), job in POINTS.items():
        errors = column(store.outcomes(job), "error")
        points.append([name, SHORT[method], f"{np.median(errors):.2%}", f"{errors.max():.2%}"])
    return {"indices": indices, "design_points": points}
