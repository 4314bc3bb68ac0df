"""A row of a table: one method on one problem, over some seeds. All the problems are loaded by name."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import openturns as ot

import otmetais
from otmetais.usecases import UseCase

from . import aided, awkward, dikes, family, shapes, systems, worst_of
from .runner import Job, Outcome

META, SUR, AK, VB = "MetaIS", "StepwiseUncertaintyReduction", "AKMCS", "VarianceBasedActiveGP"
BSS, CE = "BayesianSubsetSimulation", "EllipticalCEAMIS"
FAMILIES = {
    "family": family.load,
    "rounded": awkward.rounded,
    "system": systems.load,
    "shape": shapes.load,
    "worst": worst_of.load,
    "sloped": partial(family.load, with_gradient=True),
    "guided": aided.with_coarse_model,
}
METHODS = (META, SUR, AK, VB, BSS, CE)
SEEDS = 10


@dataclass(frozen=True)
class Row:
    """``settings`` maps the name of a setter, less "set", to its argument, or to a function of the problem.

    ``published`` is the number of calls in the method's paper.
    """

    method: str
    problem: str
    variation: float = 0.05
    published: str = ""
    seeds: int = SEEDS
    label: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    stream: int = 0  # keeps rows that share a seed from sharing an initial design

    @property
    def job(self) -> Job:
        words = self.method, self.problem, f"{self.variation:g}", self.label
        return Job(" ".join(filter(None, words)), self.measure, self.seeds)

    @property
    def index(self) -> int:
        """The index of the problem in its seeded family."""
        return int(self.problem.partition("-")[2])

    def run(self) -> tuple[UseCase, Any]:
        case = load(self.problem)
        algo = getattr(otmetais, self.method)(case.event)
        algo.setShowProgress(False)
        ot.RandomGenerator.Generate(100 * self.stream)
        algo.setMaximumCoefficientOfVariation(self.variation)
        for name, value in self.settings.items():
            getattr(algo, "set" + name)(value(case) if callable(value) else value)
        algo.run()
        return case, algo.getResult()

    def measure(self) -> Outcome:
        case, result = self.run()
        stand_in = result.getSearchFunctionCallsNumber() if self.method == CE else 0
        outcome = outcome_of(result, case.probability)
        outcome["calls"] += stand_in
        if low_fidelity := result.getLowFidelityCallsNumber():
            outcome["calls"] += aided.COST * low_fidelity
        if self.settings.get("UseGradient"):
            outcome["gradients"] = result.getGradientCallsNumber()
        return outcome


def of_family(
    kind: str, indices: Iterable[int], methods: Sequence[str], settings: dict[str, Any] | None = None
) -> list[Row]:
    """Return one study on each of these problems of a seeded family, by the ``methods`` in turn."""
    return [
        Row(
            methods[index % len(methods)],
            f"{kind}-{index}",
            seeds=1,
            settings=settings or {},
            stream=1 + index,
        )
        for index in indices
    ]


def outcome_of(result: Any, probability: float) -> Outcome:
    return {
        "ratio": result.getProbabilityEstimate() / probability,
        "stated": result.getStandardDeviation() / probability,
        "calls": result.getCallsNumber() + result.getGradientCallsNumber(),
        "converged": result.hasConverged(),
        "inputs": result.getInputSample().getDimension(),
    }


def load(problem: str) -> Any:
    """Something with an ``event`` and a ``probability``."""
    kind, _, index = problem.partition("-")
    if kind in FAMILIES:
        return FAMILIES[kind](int(index))
    return EXTRA[problem]() if problem in EXTRA else otmetais.usecases.load(problem)


def _without_gradient() -> UseCase:
    case = otmetais.usecases.load("four-planes-200")
    return replace(case, model=ot.PythonFunction(200, 1, func_sample=case.model))


EXTRA: dict[str, Callable[[], UseCase]] = {
    "four-planes-200-no-gradient": _without_gradient,
    **awkward.STUDIES,
    **shapes.STUDIES,
    **dikes.STUDIES,
    **aided.STUDIES,
    **worst_of.STUDIES,
}
