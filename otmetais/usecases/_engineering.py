"""Engineering problems: resonances, many loads, and the worst of several members or instants."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ._case import UseCase

Inputs = dict[str, ot.Distribution]


def _lognormal(mean: float, variation: float) -> ot.Distribution:
    return ot.LogNormalMuSigmaOverMu(mean, variation).getDistribution()


def _gumbel(mean: float, standard_deviation: float) -> ot.Distribution:
    return ot.GumbelMuSigma(mean, standard_deviation).getDistribution()


def _case(model: str | Callable[[Any], Array], inputs: Inputs, probability: float) -> UseCase:
    """Return a use case with independent inputs. ``model`` is a formula, or a function of a sample."""
    if isinstance(model, str):
        function = ot.SymbolicFunction(list(inputs), [model])
    else:
        function = ot.PythonFunction(len(inputs), 1, func_sample=model)
    function.setDescription([*inputs, "g"])
    distribution = ot.JointDistribution(list(inputs.values()))
    distribution.setDescription(list(inputs))
    return UseCase(function, distribution, probability)


def _damped(capacity: float, probability: float) -> UseCase:
    """The peak force in the light secondary spring of a damped pair, after Der Kiureghian and De Stefano."""
    primary = "sqrt(kp / mp)"  # the natural frequency of each oscillator
    secondary = "sqrt(ks / ms)"
    frequency = f"(({primary} + {secondary}) / 2)"
    damping = "((zp + zs) / 2)"
    tuning = f"(({primary} - {secondary}) / {frequency})"
    factors = [
        f"pi_ * S0 / (4 * zs * {secondary}^3)",
        f"{damping} * zs / (zp * zs * (4 * {damping}^2 + {tuning}^2) + ms / mp * {damping}^2)",
        f"(zp * {primary}^3 + zs * {secondary}^3) * {primary} / (4 * {damping} * {frequency}^4)",
    ]
    moments = {"mp": (1.5, 0.1), "ms": (0.01, 0.1), "kp": (1, 0.2), "ks": (0.01, 0.2)}
    moments |= {"zp": (0.05, 0.4), "zs": (0.02, 0.5), "S0": (100, 0.1), "Fs": (capacity, 0.1)}
    inputs = {name: _lognormal(*pair) for name, pair in moments.items()}
    return _case(f"Fs - 3 * ks * sqrt({' * '.join(factors)})", inputs, probability)


def _sum_of_loads(factors: list[int]) -> str:
    """Return the formula of a weighted sum of the loads P1, P2, ..."""
    return " + ".join(f"{factor} * P{i + 1}" for i, factor in enumerate(factors))


def _truss() -> UseCase:
    """The deflection at mid-span of a truss of 23 bars under six loads."""
    chords = _sum_of_loads([36, 100, 140, 140, 100, 36])
    diagonals = _sum_of_loads([1, 3, 5, 5, 3, 1])
    means = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
    inputs = {name: _lognormal(mean, 0.1) for name, mean in means.items()}
    inputs |= {f"P{i + 1}": _gumbel(5e4, 7.5e3) for i in range(6)}
    return _case(f"0.12 - ({chords}) / (E1 * A1) - 2 * sqrt(2) * ({diagonals}) / (E2 * A2)", inputs, 1.519e-3)


def _tube(is_noisy: bool, probability: float) -> UseCase:
    """The von Mises stress in a cantilever tube, after Du. The rough one has a ripple like mesh noise."""
    inputs = {"t": ot.Normal(5, 0.1), "d": ot.Normal(42, 0.5)}
    inputs |= {"L1": ot.Uniform(119.75, 120.25), "L2": ot.Uniform(59.75, 60.25)}
    inputs |= {"F1": ot.Normal(3e3, 300), "F2": ot.Normal(3e3, 300), "P": _gumbel(12e3, 1.2e3)}
    inputs |= {"T": ot.Normal(9e4, 9e3), "Sy": ot.Normal(220, 22)}
    area = "(pi_ / 4 * (d^2 - (d - 2 * t)^2))"
    inertia = "(pi_ / 64 * (d^4 - (d - 2 * t)^4))"
    axial = f"(P + F1 * sin(pi_ / 36) + F2 * sin(pi_ / 18)) / {area}"
    bending = f"(F1 * L1 * cos(pi_ / 36) + F2 * L2 * cos(pi_ / 18)) * d / (2 * {inertia})"
    formula = f"Sy - sqrt(({axial} + {bending})^2 + 3 * (T * d / (4 * {inertia}))^2)"
    if is_noisy:
        terms = [
            f"sqrt({i + 2}) * {name} / {marginal.getStandardDeviation()[0]!r}"
            for i, (name, marginal) in enumerate(inputs.items())
        ]
        formula += f" + 3 * sqrt(2) * sin(1000 * ({' + '.join(terms)}))"
    return _case(formula, inputs, probability)


def _drifts(sample: Any) -> Array:
    """Return the (n, storeys) drifts of a shear frame. A row holds the stiffnesses, and then the loads."""
    stiffnesses, loads = np.hsplit(np.asarray(sample), 2)
    storeys = np.arange(1, loads.shape[1] + 1)  # counted from the top
    return loads.cumsum(axis=1) / (stiffnesses * (storeys + 0.5 * np.sqrt(storeys)))


def _worst_drift(sample: Any) -> Array:
    return 1.45 - _drifts(sample).max(axis=1, keepdims=True)


def _storeys(count: int, probability: float) -> UseCase:
    """Return a frame of ``count`` storeys, which fails if its largest drift is too large."""
    inputs = {f"K{j + 1}": _lognormal(1, 0.12) for j in range(count)}
    inputs |= {f"P{j + 1}": _gumbel(1, 0.2) for j in range(count)}
    return _case(_worst_drift, inputs, probability)


def _history(times: int, sample: Any) -> Array:
    """Return the (n, times) response of a damped oscillator to five harmonics with random amplitudes.

    The response has unit variance at each instant.
    """
    frequencies = np.linspace(0.5, 1.6, 5)
    gains = 1 / np.hypot(1 - frequencies**2, 0.3 * frequencies)
    phases = np.outer(frequencies, np.linspace(0, 12, times))
    weights = gains[:, None] / np.linalg.norm(gains)
    return np.asarray(sample) @ np.vstack([weights * np.cos(phases), weights * np.sin(phases)])


def _highest_response(sample: Any) -> Array:
    return 4 - _history(121, sample).max(axis=1, keepdims=True)


def _passage() -> UseCase:
    """Return a first-passage problem, with the highest response over time as its only output."""
    amplitudes = {f"{kind}{k + 1}": ot.Normal() for kind in "ab" for k in range(5)}
    return _case(_highest_response, amplitudes, 6.542e-4)


def _one_by_one(worst: UseCase, outputs: Callable[[Any], Array], names: list[str], limit: float) -> UseCase:
    """Return the problem ``worst`` with an output for each member or instant, which fails above ``limit``."""
    model = ot.PythonFunction(worst.distribution.getDimension(), len(names), func_sample=outputs)
    model.setDescription([*worst.distribution.getDescription(), *names])
    return replace(worst, model=model, threshold=limit, above=True)


def _each_storey() -> UseCase:
    return _one_by_one(_storeys(10, 2.003e-3), _drifts, [f"drift{j + 1}" for j in range(10)], 1.45)


def _each_instant(times: int, probability: float) -> UseCase:
    names = [f"y({time:g})" for time in np.linspace(0, 12, times)]
    return replace(_one_by_one(_passage(), partial(_history, times), names, 4.0), probability=probability)


def _bowl() -> UseCase:
    """Return a paraboloid in 80 dimensions, whose curvature matters in every direction."""
    squares = " + ".join(f"x{i}^2" for i in range(2, 81))
    return _case(f"0.12 * ({squares}) - 3.5 - x1", {f"x{i + 1}": ot.Normal() for i in range(80)}, 1.3756e-4)


BUILDERS: dict[str, Callable[[], UseCase]] = {
    "damped-15": partial(_damped, 15.0, 4.76e-3),
    "damped-27.5": partial(_damped, 27.5, 3.78e-7),
    "truss-23": _truss,
    "tube": partial(_tube, False, 1.758e-4),
    "tube-rough": partial(_tube, True, 1.943e-4),
    "storeys-5": partial(_storeys, 5, 1.561e-3),
    "storeys-10": partial(_storeys, 10, 2.003e-3),
    "storeys-10-outputs": _each_storey,
    "passage": _passage,
    "passage-121": partial(_each_instant, 121, 6.542e-4),
    "passage-1201": partial(_each_instant, 1201, 6.587e-4),
    "bowl-80": _bowl,
}
