"""Controlled-bias derivatives on the roof truss and the Student example of Chiron's thesis.

The thesis gives the derivatives of the roof truss in Tables 6.6 and 6.7. For its Student example, a portfolio
of loans, it gives the probability in Table 5.4, and no derivative. The references here are quadratures, which
use nothing of the package.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import openturns as ot
from scipy import special, stats

import otmetais
from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase

from .rows import CE, EXTRA, META, Row
from .runner import Job, Outcome, Store
from .summary import column
from .tables import Table

# For each parameter of the truss: its value, then the thesis's mean derivative and its coefficient of
# variation over 500 runs. Those are of the polynomial of degree 2, which is the thesis's least noisy.
TRUSS = {
    "Mean of q": (2e4, 1.10e-5, 0.074),
    "Deviation of q": (1400.0, 1.57e-5, 0.082),
    "Mean of l": (12.0, 4.01e-2, 0.074),
    "Deviation of l": (0.12, 1.79e-2, 0.187),
    "Mean of As": (9.82e-4, -185.0, 0.074),
    "Deviation of As": (5.892e-5, 202.0, 0.100),
    "Mean of Ac": (0.04, -2.11, 0.075),
    "Deviation of Ac": (0.0048, 2.49, 0.107),
    "Mean of Es": (1e11, -1.82e-12, 0.075),
    "Deviation of Es": (6e9, 2.01e-12, 0.102),
    "Mean of Ec": (2e10, -3.74e-12, 0.074),
    "Deviation of Ec": (1.2e9, 1.97e-12, 0.152),
}
TRUSS_PARAMETERS = np.array([value for value, _, _ in TRUSS.values()])

LOANS = 250
DEFAULTS = 63  # the portfolio fails if so many loans default, or more
FREEDOM = 4.0  # the degrees of freedom of the Student distribution
PORTFOLIO = {"Default level": 0.5 * np.sqrt(LOANS), "Common factor's weight": 0.25, "Own deviation": 3.0}
PORTFOLIO_PARAMETERS = np.array(list(PORTFOLIO.values()))

_RELATIVE_STEP = 1e-4


def _normal_rule(size: int) -> tuple[Array, Array]:
    """Return the Gauss-Hermite nodes and weights of a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return nodes, weights / weights.sum()


def truss_probability(parameters: Array, size: int = 12) -> float:
    """Return the probability that the truss sags by over 3 cm, with ``size`` nodes for each input.

    The deflection is proportional to the load, which is normal. So the probability has a closed form given
    the five other inputs, and a quadrature averages it over them.
    """
    nodes, weights = _normal_rule(size)
    load, *others = parameters.reshape(6, 2)
    axes = [mean + deviation * nodes for mean, deviation in others]
    span, steel_area, concrete_area, steel_modulus, concrete_modulus = np.ix_(*axes)
    flexibility = 3.81 / (concrete_area * concrete_modulus) + 1.13 / (steel_area * steel_modulus)
    greatest_load = 0.03 / (span**2 / 2 * flexibility)
    chances = special.ndtr((load[0] - greatest_load) / load[1])
    grid_weights = reduce(np.multiply.outer, [weights] * 5)
    return float(np.sum(grid_weights * chances))


def portfolio_probability(parameters: Array, size: int = 200) -> float:
    """Return the probability that the portfolio fails, with ``size`` nodes for each of two variables.

    Given the common factor and the common shock, the loans are independent and the number of defaults is
    binomial. A quadrature averages its tail over those two.
    """
    level, weight, deviation = parameters
    factors, factor_weights = _normal_rule(size)
    nodes, node_weights = np.polynomial.legendre.leggauss(size)
    shocks = (nodes + 1) / 2  # a shock above 1 adds less than 1e-50
    shock_weights = node_weights / 2 * stats.chi.pdf(shocks, FREEDOM, scale=1 / np.sqrt(FREEDOM))
    excess = weight * factors[:, None] - level * shocks
    default_chances = special.ndtr(excess / (deviation * np.sqrt(1 - weight**2)))
    tails = special.bdtrc(DEFAULTS - 1, LOANS, default_chances)
    return float(factor_weights @ tails @ shock_weights)


def reference(probability: Callable[[Array], float], parameters: Array) -> Array:
    """Return the probability, followed by its derivatives from central differences."""
    figures = [probability(parameters)]
    for step in np.diag(_RELATIVE_STEP * parameters):
        change = probability(parameters + step) - probability(parameters - step)
        figures.append(change / (2 * step.sum()))
    return np.array(figures)


def _portfolio_margins(sample: Any) -> Array:
    """Return the default level less the 63rd largest latent variable, which is negative at failure.

    Each row holds 250 standard Student inputs, then the three parameters. The symmetric square root of the
    dispersion matrix scales the inputs' mean by one number, and their distances from that mean by another.
    """
    rows = np.asarray(sample)
    inputs = rows[:, :LOANS]
    level, weight, deviation = rows[:, LOANS:].T
    own_variance = (1 - weight**2) * deviation**2
    mean = inputs.mean(axis=1)
    deciding_input = np.partition(inputs, -DEFAULTS, axis=1)[:, -DEFAULTS]
    common_part = np.sqrt(own_variance + LOANS * weight**2) * mean
    own_part = np.sqrt(own_variance) * (deciding_input - mean)
    return (level - common_part - own_part)[:, None]


def continuous_portfolio() -> UseCase:
    """Return the event of the use case ``portfolio``, with a continuous output and three parameters.

    The number of defaults is a step function of the parameters, so controlled bias cannot differentiate it.
    """
    full = ot.PythonFunction(LOANS + 3, 1, func_sample=_portfolio_margins)
    full.setInputDescription([*(f"X{index}" for index in range(LOANS)), "level", "weight", "deviation"])
    model = ot.ParametricFunction(full, [LOANS, LOANS + 1, LOANS + 2], PORTFOLIO_PARAMETERS.tolist())
    return UseCase(model, ot.Student(FREEDOM, LOANS), portfolio_probability(PORTFOLIO_PARAMETERS))


EXTRA["continuous-portfolio"] = continuous_portfolio


@dataclass(frozen=True)
class Study:
    """A study of the probability, then its derivatives. ``further_calls`` caps the cost of the latter."""

    row: Row
    wrt: str
    further_calls: int | None = None

    @property
    def job(self) -> Job:
        """The job that repeats this study over the row's seeds."""
        return Job(f"chiron {self.row.job.key}", self.measure, self.row.seeds)

    def measure(self) -> Outcome:
        """Return the probability followed by its derivatives, their 95% intervals, and the calls."""
        _, result = self.row.run()
        algo = otmetais.ControlledBiasSensitivity(result, wrt=self.wrt)
        if self.further_calls is not None:
            algo.setMaximumCallsNumber(self.further_calls)
        algo.run()
        derivatives = algo.getResult()
        intervals = result.getConfidenceInterval(), derivatives.getConfidenceInterval()
        return {
            "estimates": [result.getProbabilityEstimate(), *derivatives.getGradient()],
            "lower": [bound for interval in intervals for bound in interval.getLowerBound()],
            "upper": [bound for interval in intervals for bound in interval.getUpperBound()],
            "calls": result.getCallsNumber() + result.getGradientCallsNumber(),
            "further": derivatives.getCallsNumber() + derivatives.getGradientCallsNumber(),
        }


# The first study has the thesis's budget: 6,000 runs, of which 2,000 are differentiated.
TRUSS_STUDIES = {
    "CE-AMIS": Study(
        Row(CE, "roof-truss", 0.0, seeds=50, settings={"MaximumCallsNumber": 6000}), "distribution", 2000
    ),
    "Meta-IS": Study(Row(META, "roof-truss", seeds=20), "distribution"),
}
PORTFOLIO_STUDIES = {"CE-AMIS": Study(Row(CE, "continuous-portfolio", 0.08, seeds=50), "model")}
JOBS = [study.job for study in (*TRUSS_STUDIES.values(), *PORTFOLIO_STUDIES.values())]


def _with_spread(mean: float, spread: float) -> str:
    """Return a mean, with a coefficient of variation in brackets."""
    return f"{mean:.2e} ({spread:.1%})"


def _study_columns(name: str, outcomes: list[Outcome], exact: Array) -> list[list[str]]:
    """Return a study's two columns: its estimates and then its calls, and the cover of its intervals."""
    estimates = column(outcomes, "estimates")
    means = estimates.mean(axis=0)
    spreads = estimates.std(axis=0, ddof=1) / np.abs(means)
    is_covered = (column(outcomes, "lower") <= exact) & (exact <= column(outcomes, "upper"))
    calls = f"{column(outcomes, 'calls').mean():,.0f} + {column(outcomes, 'further').mean():,.0f}"
    return [
        [name, *map(_with_spread, means, spreads), calls],
        ["Cover", *(f"{count}/{len(outcomes)}" for count in is_covered.sum(axis=0)), ""],
    ]


def _table(
    names: list[str], exact: Array, published: list[str], studies: dict[str, Study], store: Store
) -> Table:
    """Return a line for the probability, one for the derivative in each parameter, and one for the calls."""
    columns = [
        ["Derivative in", "(the probability)", *names, "**Calls**"],
        ["Reference", *(f"{value:.3e}" for value in exact), ""],
        ["Thesis", *published],
    ]
    for name, study in studies.items():
        columns += _study_columns(name, store.outcomes(study.job), exact)
    return list(zip(*columns, strict=True))


def _truss_table(store: Store) -> Table:
    """Return the truss's figures beside Tables 6.6 and 6.7 of the thesis."""
    derivatives = [_with_spread(mean, spread) for _, mean, spread in TRUSS.values()]
    published = [_with_spread(9.28e-3, 0.125), *derivatives, "6,000 + 2,000"]
    exact = reference(truss_probability, TRUSS_PARAMETERS)
    return _table(list(TRUSS), exact, published, TRUSS_STUDIES, store)


def _portfolio_table(store: Store) -> Table:
    """Return the portfolio's figures beside Table 5.4 of the thesis."""
    published = [_with_spread(8.12e-3, 0.084), *["none"] * len(PORTFOLIO), "9,925"]
    exact = reference(portfolio_probability, PORTFOLIO_PARAMETERS)
    return _table(list(PORTFOLIO), exact, published, PORTFOLIO_STUDIES, store)


def tables(store: Store) -> dict[str, Table]:
    """Return the tables of this part, by name."""
    return {"chiron": _truss_table(store), "chiron_student": _portfolio_table(store)}
