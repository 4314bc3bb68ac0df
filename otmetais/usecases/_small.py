"""Problems with up to six inputs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import openturns as ot

from ._case import UseCase

_STANDARD = {"x1": (0.0, 1.0), "x2": (0.0, 1.0)}  # two standard normal inputs


def _case(
    formula: str,
    normals: dict[str, tuple[float, float]],
    probability: float,
    parameters: dict[str, float] | None = None,
    **others: Any,
) -> UseCase:
    """Return the use case of a formula of independent normal inputs.

    ``normals`` gives the mean and the standard deviation of each input, and ``parameters`` the values of the
    formula's other variables. ``others`` are passed on to ``UseCase``.
    """
    names = [*normals, *(parameters or {})]
    model = ot.SymbolicFunction(names, [formula])
    model.setOutputDescription(["g"])
    if parameters:
        model = ot.ParametricFunction(model, list(range(len(normals), len(names))), list(parameters.values()))
    distribution = ot.JointDistribution([ot.Normal(*moments) for moments in normals.values()])
    distribution.setDescription(list(normals))
    return UseCase(model, distribution, probability, **others)


def _four_branch(k: int, threshold: float, probability: float) -> UseCase:
    """Return the four-branch series system: two curved branches, and two planes at the distance k / 2."""
    curved = "3 + 0.1 * (x1 - x2)^2 - abs(x1 + x2) / sqrt(2)"
    plane = f"{k} / sqrt(2) - abs(x1 - x2)"
    return _case(f"min({curved}, {plane})", _STANDARD, probability, threshold=threshold)


def _oscillator(force: tuple[float, float], probability: float, **others: Any) -> UseCase:
    """Return the nonlinear oscillator under a pulse. ``force`` is the pulse's mean and standard deviation."""
    normals = {"m": (1, 0.05), "c1": (1, 0.1), "c2": (0.1, 0.01), "r": (0.5, 0.05), "t": (1, 0.2), "F": force}
    return _case(
        "3 * r - abs(2 * F / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t / 2))", normals, probability, **others
    )


def _roof_truss() -> UseCase:
    """Return the deflection of a roof truss, with the derivatives in each mean and standard deviation."""
    means = {"q": 2e4, "l": 12.0, "As": 9.82e-4, "Ac": 0.04, "Es": 1e11, "Ec": 2e10}
    variations = (0.07, 0.01, 0.06, 0.12, 0.06, 0.06)
    by_mean = (1.105e-5, 4.035e-2, -185.8, -2.123, -1.825e-12, -3.761e-12)
    by_sigma = (1.588e-5, 1.803e-2, 204.7, 2.525, 2.009e-12, 1.998e-12)
    return _case(
        "0.03 - q * l^2 / 2 * (3.81 / (Ac * Ec) + 1.13 / (As * Es))",
        {name: (mean, mean * variation) for (name, mean), variation in zip(means.items(), variations)},
        9.358e-3,
        distributionGradient=[value for pair in zip(by_mean, by_sigma) for value in pair],
    )


def _toy() -> UseCase:
    """Return a linear function of one input, whose probability and derivatives have closed forms."""
    a = 2.0
    b = 5.0
    density = ot.Normal().computePDF(b / a)
    gradient = [b / a**2 * density, -density / a]
    return _case(
        "a * x + b", {"x": (0, 1)}, ot.Normal().computeCDF(-b / a), {"a": a, "b": b}, modelGradient=gradient
    )


_LOADS = {"z1": (1000.0, 100.0), "z2": (500.0, 100.0)}

BUILDERS: dict[str, Callable[[], UseCase]] = {
    "parabola": partial(_case, "5 - x2 - 0.5 * (x1 - 0.1)^2", _STANDARD, 3.01631e-3),
    "bumps": partial(
        _case,
        "(0.4 * x - 0.3)^2 + exp(-11.534 * abs(x)^1.95) + exp(-5 * (x - 0.8)^2)",
        {"x": (0, 0.4)},
        0.222858,
        threshold=1.0,
        above=True,
    ),
    "four-branch-7": partial(_four_branch, 7, 0.0, 2.22280e-3),
    "four-branch-6": partial(_four_branch, 6, 0.0, 4.45733e-3),
    "four-branch-rare": partial(_four_branch, 6, -1.5, 5.29104e-5),
    "four-branch-extreme": partial(_four_branch, 6, -4.0, 5.59652e-9),
    "capacity-demand": partial(
        _case,
        "r - s",
        {"r": (7, 1), "s": (1, 1)},
        1.10452e-5,
        distributionGradient=[-3.4813e-5, 1.0444e-4, 3.4813e-5, 1.0444e-4],
    ),
    "roof-truss": _roof_truss,
    "oscillator-1": partial(_oscillator, (1, 0.2), 2.8585e-2),
    "oscillator-2": partial(_oscillator, (0.6, 0.1), 9.131e-6),
    "oscillator-high": partial(_oscillator, (1, 0.2), 2.305e-4, threshold=1.5, above=True),
    "cantilever": partial(
        _case,
        "18.46154 - 7.476923e10 * x1 / x2^3",
        {"x1": (1e-3, 2e-4), "x2": (250, 37.5)},
        3.7502e-5,
        threshold=17.8,
        above=True,
    ),
    "toy": _toy,
    "beam-yield": partial(
        _case,
        "z3 - 600 * z1 / (w * t^2) - 600 * z2 / (w^2 * t)",
        {**_LOADS, "z3": (4e4, 2e3)},
        3.02950e-3,
        {"w": 2.4, "t": 3.9},
        modelGradient=[-5.7557e-2, -3.5300e-2],
    ),
    "beam-deflection": partial(
        _case,
        "d0 - 4e6 / (z4 * w * t) * sqrt((z1 / t^2)^2 + (z2 / w^2)^2)",
        {**_LOADS, "z4": (29e6, 1.45e6)},
        2.51816e-4,
        {"w": 2.4, "t": 3.9, "d0": 2.5},
        modelGradient=[-8.8296e-3, -2.9407e-3, -3.2660e-3],
    ),
}
