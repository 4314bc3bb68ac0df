"""The rows of the sensitivity table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

import otmetais
from otmetais.usecases import UseCase

from .rows import CE, EXTRA, META, SEEDS, Row
from .runner import Job, Outcome, Store
from .summary import column, rms
from .tables import Table

Maker = Callable[[], tuple[UseCase, Any]]


@dataclass(frozen=True)
class Study:
    """``groups`` gives, for each line of the table, the indices of its parameters."""

    label: str
    make: Maker
    groups: dict[str, list[int]]
    estimator: str | None = None  # None is the score function
    seeds: int = SEEDS

    @property
    def job(self) -> Job:
        return Job(f"derivatives {self.label} {self.estimator}", self.measure, self.seeds)

    def measure(self) -> Outcome:
        case, source = self.make()
        if self.estimator is None:
            algo, exact = otmetais.ScoreFunctionSensitivity(source), np.array(case.distributionGradient)
        else:
            algo, exact = otmetais.ControlledBiasSensitivity(source), np.array(case.modelGradient)
            algo.setEstimator(self.estimator)
        algo.run()
        found, scale = algo.getResult(), np.where(exact == 0, case.probability, np.abs(exact))
        return {
            "errors": ((np.array(found.getGradient()) - exact) / scale).tolist(),
            "stated": (np.array(found.getStandardDeviation()) / scale).tolist(),
            "calls": source.getCallsNumber() if hasattr(source, "getCallsNumber") else source.getSize(),
            "further": found.getCallsNumber() + found.getGradientCallsNumber(),
        }


def _correlated_lognormals() -> UseCase:
    """log(x1 x2) is normal, which gives the derivatives, except those in the shifts."""
    (m1, s1), (m2, s2), rho = (0.1, 0.3), (0.2, 0.2), 0.4
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1.0, rho], [rho, 1.0]]))
    spread = np.sqrt(s1**2 + s2**2 + 2 * rho * s1 * s2)
    beta = (1.5 - m1 - m2) / spread
    mean, variance = ot.Normal().computePDF(beta) / spread * np.array([1, beta / spread])
    gradient = [mean, variance * (s1 + rho * s2), 0, mean, variance * (s2 + rho * s1), 0, variance * s1 * s2]
    inputs = ot.JointDistribution([ot.LogNormal(m1, s1), ot.LogNormal(m2, s2)], copula)
    model = ot.SymbolicFunction(["x1", "x2"], ["exp(1.5) - x1 * x2"])
    return UseCase(model, inputs, ot.Normal().computeCDF(-beta), distributionGradient=gradient)


EXTRA["correlated-lognormals"] = _correlated_lognormals
EXTRA["four-branch-7-symmetric"] = lambda: replace(
    otmetais.usecases.load("four-branch-7"), distributionGradient=[0.0] * 4
)


def _monte_carlo(name: str, size: int) -> tuple[UseCase, Any]:
    case = otmetais.usecases.load(name)
    sample = case.distribution.getSample(size)
    return case, otmetais.WeightedSample(case.event, sample, case.model(sample))


def _from(method: str, problem: str, variation: float, calls: int | None = None) -> Maker:
    return Row(method, problem, variation, settings={"MaximumCallsNumber": calls} if calls else {}).run


_TOY = partial(_monte_carlo, "toy", 100_000)

STUDIES = [
    Study(
        "roof-truss, MetaIS at 2%, at most 80 calls",
        _from(META, "roof-truss", 0.02, 80),
        {"means": list(range(0, 12, 2)), "deviations": list(range(1, 12, 2))},
    ),
    Study("capacity-demand, MetaIS at 5%", _from(META, "capacity-demand", 0.05), {"all": [0, 1, 2, 3]}),
    Study(
        "four-branch-7, MetaIS at 5%",
        _from(META, "four-branch-7-symmetric", 0.05),
        {"means (exactly 0; errors over Pf)": [0, 2]},
    ),
    Study(
        "correlated lognormals, MetaIS at 2%",
        _from(META, "correlated-lognormals", 0.02),
        {"marginals": [0, 1, 3, 4], "correlation": [6]},
    ),
    Study("toy, Monte Carlo", _TOY, {"a, b": [0, 1]}, "regression"),
    Study("toy, Monte Carlo", _TOY, {"a, b": [0, 1]}, "bootstrap"),
    Study("beam-yield, CE-AMIS", _from(CE, "beam-yield", 0.0, 4000), {"w, t": [0, 1]}, "regression"),
    Study(
        "beam-deflection, CE-AMIS",
        _from(CE, "beam-deflection", 0.0, 4000),
        {"w, t, d0": [0, 1, 2]},
        "regression",
    ),
    Study(
        "duffing, CE-AMIS at 5%",
        _from(CE, "duffing", 0.05),
        {"m": [0], "k": [1]},
        "regression",
    ),
    Study(
        "beam-yield, MetaIS at 3%",
        _from(META, "beam-yield", 0.03),
        {"w, t": [0, 1]},
        "regression",
    ),
    Study(
        "beam-deflection, MetaIS at 3%",
        _from(META, "beam-deflection", 0.03),
        {"w, t, d0": [0, 1, 2]},
        "regression",
    ),
]
JOBS = [study.job for study in STUDIES]


def tables(store: Store) -> dict[str, Table]:
    lines: Table = [["Study", "Estimator", "Calls", "Error", "Stated error", "Cover"]]
    for study in STUDIES:
        outcomes = store.outcomes(study.job)
        calls = f"{column(outcomes, 'calls').mean():,.0f} + {column(outcomes, 'further').mean():,.0f}"
        for name, indices in study.groups.items():
            errors = column(outcomes, "errors")[:, indices]
            stated = column(outcomes, "stated")[:, indices]
            figures = (
                f"{rms(errors):.1%}",
                f"{rms(stated):.1%}",
                f"{np.mean(abs(errors) <= 1.96 * stated):.0%}",
            )
            lines.append([f"{study.label}: {name}", study.estimator or "score", calls, *figures])
    return {"derivatives": lines}
