"""The rows of the probability tables: method, problem, target, and the published figure."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

import otmetais
from otmetais.usecases import UseCase

from . import aided, awkward, dikes, family, shapes, systems, worst_of
from .runner import Job, Outcome, Store

META, SUR, AK, VB = "MetaIS", "StepwiseUncertaintyReduction", "AKMCS", "VarianceBasedActiveGP"
BSS, CE = "BayesianSubsetSimulation", "EllipticalCEAMIS"
_MONTE_CARLO_REACH = -4.5  # the exponent of the least probability that AK-MCS is given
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
ROUNDS = 2  # periods of the family of new problems that each method gets


@dataclass(frozen=True)
class Row:
    """``settings`` maps the name of a setter, less "set", to its argument."""

    method: str
    problem: str
    variation: float
    published: str = ""
    calls: int | None = None
    seconds: float | None = None
    seeds: int = 40
    label: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    stream: int = 0  # keeps rows that share a seed from sharing an initial design

    @property
    def job(self) -> Job:
        return Job(
            f"{self.method} {self.problem} {self.variation:g} {self.label}".strip(), self.measure, self.seeds
        )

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
        return {**outcome, **regions_found(self.problem, result)}

    def variant(self, label: str, seeds: int = 20, **settings: Any) -> "Row":
        return replace(
            self,
            label=label,
            seeds=min(seeds, self.seeds),
            settings={**self.settings, **settings},
            calls=None,
            seconds=None,
        )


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


def regions_found(problem: str, result: Any) -> Outcome:
    """For the four-region problems, how many regions hold over 2% of the estimate."""
    if not problem.startswith(("four-planes", "four-branch-extreme")) or not result.getProbabilityEstimate():
        return {"regions": 0}
    points, weights = result._estimate.failing_mass()
    a, b = points.reshape(len(points), 2, -1).sum(axis=2).T
    quadrant = 2 * (a > 0) + (b > 0)  # in both problems the regions face the diagonals
    return {"regions": sum(bool(weights[quadrant == i].sum() > 0.02) for i in range(4))}


def _without_gradient() -> UseCase:
    case = otmetais.usecases.load("four-planes-200")
    return replace(case, model=ot.PythonFunction(200, 1, func_sample=case.model))


def _formula(dimension: int, formula: Callable[[list[str]], str], probability: float) -> UseCase:
    names = [f"x{i}" for i in range(dimension)]
    return UseCase(ot.SymbolicFunction(names, [formula(names)]), ot.Normal(dimension), probability)


def _sphere() -> UseCase:
    square = ot.ChiSquare(100).computeQuantile(1e-5, True)[0]
    return _formula(100, lambda names: f"{square!r} - ({' + '.join(f'{x}^2' for x in names)})", 1e-5)


EXTRA: dict[str, Callable[[], UseCase]] = {
    "four-planes-200-no-gradient": _without_gradient,
    "plane-10": partial(
        _formula, 10, lambda x: f"7 - ({' + '.join(x)}) / sqrt(10)", ot.Normal().computeCDF(-7.0)
    ),
    "sphere-100": _sphere,
    **awkward.STUDIES,
    **shapes.STUDIES,
    **dikes.STUDIES,
    **aided.STUDIES,
    **worst_of.STUDIES,
}

TARGETS = [
    Row(META, "capacity-demand", 0.05, "132", 50, 2),
    Row(META, "lognormal-sum-2", 0.02, "112", 50, 2),
    Row(META, "roof-truss", 0.02, "134", 80, 2),
    Row(META, "parabola", 0.05, "", 60, 2),
    Row(META, "four-branch-7", 0.05, "564", 120, 2),
    Row(META, "lognormal-sum-50", 0.02, "1,800", 700, seeds=20),
    Row(META, "lognormal-sum-100", 0.02, "2,700", 1100, 120, seeds=20),
    Row(SUR, "four-branch-6", 0.03, "", 60, 2),
    Row(SUR, "oscillator-1", 0.03, "", 25, 2),
    Row(AK, "four-branch-6", 0.03, "128", 128, 4, label="U"),
    Row(
        AK, "four-branch-6", 0.03, "144", 144, 4, label="EFF", settings={"Criterion": otmetais.EFFCriterion()}
    ),
    Row(VB, "four-branch-6", 0.03, "68", 62, 2),
    Row(VB, "oscillator-1", 0.03, "22.5", 22, 2),
    Row(VB, "four-branch-rare", 0.03, "104", 85, 2),
    Row(VB, "oscillator-2", 0.03, "58", 60, 2),
    Row(BSS, "four-branch-extreme", 0.08, "706-773", 120, 2),
    Row(BSS, "cantilever", 0.05, "325-422", 60, 2),
    Row(BSS, "oscillator-high", 0.05, "91-118", 50, 2),
    Row(BSS, "oscillator-2", 0.05, "", 50, 2),
    Row(CE, "four-planes-200", 0.04, "14,951", 6000),
    Row(CE, "four-planes-1000", 0.04, "12,416", 6000, 10, seeds=20),
    Row(CE, "four-planes-200-near", 0.03, "12,725", 7000),
    Row(CE, "duffing", 0.05, "6,482", 3500),
    Row(
        CE,
        "portfolio",
        0.08,
        "9,925",
        3500,
        label="stand-in",
        settings={"SearchFunction": lambda case: case.searchFunction},
    ),
    Row(CE, "four-planes-200-no-gradient", 0.05, "", 12000),
]


def _first_design(size: int) -> Callable[[UseCase], ot.Sample]:
    return lambda case: ot.LHSExperiment(case.distribution, size).generate()


def _published(row: Row) -> list[Row]:
    """With no safeguard, and the paper's criterion, sampler, stopping rule and size of first design."""
    plain = {"Safeguards": False, "MaximumCallsNumber": 10_000}
    if row.method == META and row.published and row.seconds == 2:
        settings = {
            "Correction": "ratio",
            "Refinement": "leave-one-out",
            "Criterion": otmetais.KMeansCriterion(),
        }
        return [row.variant("published", **plain, **settings)]
    design = _first_design(16 if row.problem == "four-branch-6" else 12)
    if row.method == AK:
        return [row.variant(f"{row.label}, published", **plain, InitialDesign=design)]
    if row.method == VB:
        sampler = "monte-carlo" if row.problem in ("four-branch-6", "oscillator-1") else "nais"
        return [row.variant("published", Variant="published", Sampler=sampler, InitialDesign=design)]
    if row.method == CE and row.problem in ("four-planes-200", "duffing", "portfolio"):
        return [row.variant("published", Variant="published")]
    return []


PUBLISHED = [variant for row in TARGETS for variant in _published(row)]

CHECKS = [
    Row(SUR, "four-branch-6", 0.03, label="batches of 4", seeds=20, settings={"BlockSize": 4}),
    Row(BSS, "plane-10", 0.05, seeds=20),
    Row(CE, "portfolio", 0.08, label="no stand-in", seeds=20),
    Row(CE, "sphere-100", 0.05, seeds=20),
]


_ROUNDED = ("integers", "3-digits", "4-digits")


def _engineering(problem: str, published: str, sur_calls: int, meta_calls: int, seeds: int = 20) -> list[Row]:
    """The budget is wide enough for a dear run to show its true cost."""
    return [
        Row(method, problem, 0.05, published, calls, seeds=seeds, settings={"MaximumCallsNumber": 2000})
        for method, calls in ((SUR, sur_calls), (META, meta_calls))
    ]


ENGINEERING = [
    *_engineering("damped-15", "1,064", 100, 140),
    *_engineering("damped-27.5", "680", 200, 250),
    *_engineering("truss-23", "55", 45, 90),
    *_engineering("tube", "", 30, 55),
    *_engineering("storeys-5", "", 450, 700),
    *_engineering("passage", "", 700, 1000, seeds=10),
    *_engineering("tube-rough", "", 200, 450),
    *_engineering("storeys-10-outputs", "", 70, 130),
    *_engineering("passage-121", "", 55, 80),
]
LONG_HISTORY = Row(SUR, "passage-1201", 0.05, seeds=20)
ROUGH_AND_SMOOTH = [Row(CE, problem, 0.05) for problem in ("tube-rough", "tube")]

FOUR = (META, SUR, BSS, CE)
OUTPUTS = [
    Row(method, problem, 0.05, calls=150 if method != CE and problem in _ROUNDED else None)
    for problem in (*_ROUNDED, "pole")
    for method in FOUR
]
INPUTS = [
    Row(method, problem, 0.05, seeds=20)
    for problem in ("unrepeatable", "marginals", "count", "absent-load", "outcrossing")
    for method in FOUR
]
ROUGH_SYSTEM = Row(SUR, "16-rough-outputs", 0.05, seeds=20)


def _across(kind: str, count: int) -> list[Row]:
    """One run on each of so many problems of a family, and others for each method."""
    return [
        Row(method, f"{kind}-{index}", 0.05, seeds=1, stream=1 + index)
        for turn, method in enumerate(FOUR)
        for index in range(family.FIRST + turn * count, family.FIRST + (turn + 1) * count)
    ]


ROUNDED, SYSTEMS = _across("rounded", 48), _across("system", 30)


def stress_rows() -> list[Row]:
    """Each method has problems of its own, and a budget that a user of that kind of method might grant."""
    return [
        Row(
            method,
            f"family-{index}",
            0.05,
            seeds=1,
            settings={"MaximumCallsNumber": 20_000 if method == CE else 400},
            stream=1 + index,
        )
        for turn, method in enumerate(ROUNDS * METHODS)
        for index in range(family.FIRST + turn * family.PERIOD, family.FIRST + (turn + 1) * family.PERIOD)
        if method != AK or family.size(index)[1] >= _MONTE_CARLO_REACH
    ]


_SOLVER = {"FailedRunPolicy": "failure", "MaximumCallsNumber": 400}
_ALLOWANCES = {SUR: 1.0, BSS: 1.25, VB: 1.25, META: 2.0}  # over SUR's calls
_OVER_PLAIN = 2.5
SHAPES = [
    *(
        Row(method, f"truss-23 {shape}", 0.05, calls=int(factor * calls), seeds=20, settings=_SOLVER)
        for method, factor in _ALLOWANCES.items()
        for shape, (_, _, calls) in shapes.SHAPES.items()
    ),
    *(Row(SUR, f"damped-15 {shape}", 0.05, seeds=20, settings=_SOLVER) for shape in shapes.SHAPES),
    *(
        Row(CE, f"truss-23 {shape}", 0.05, seeds=20, settings={"FailedRunPolicy": "failure"})
        for shape in shapes.SHAPES
    ),
]


def with_relative_targets(store: Store) -> list[Row]:
    """``SHAPES``, those of damped-15 with a target that rests on its plain output."""
    plain = store.outcomes(next(row for row in SHAPES if row.problem == "damped-15 plain").job)
    most = int(_OVER_PLAIN * np.mean([outcome["calls"] for outcome in plain])) if plain else None
    return [replace(row, calls=most) if row.problem.startswith("damped") else row for row in SHAPES]


ERROR_BARS = [
    *(Row(method, "steep", 0.05, seeds=20) for method in FOUR),
    *(Row(SUR, problem, 0.05) for problem in ("histogram", "histogram-rare")),
    *(Row(META, problem, 0.05, seeds=100, label="long repeat") for problem in ("tube", "damped-27.5")),
    *(
        Row(BSS, problem, 0.05, seeds=20, settings={"MaximumCallsNumber": 400})
        for problem in ("bowl-80", "exponentials-15")
    ),
]
_FIRST_SHAPED = 4000  # some of those under it have shaped the search for regions
SHAPED_FAMILY = [
    Row(method, f"shape-{index}", 0.05, seeds=1, settings=_SOLVER, stream=1 + index)
    for turn, method in enumerate((SUR, META, BSS, VB))
    for index in range(_FIRST_SHAPED + turn * family.PERIOD, _FIRST_SHAPED + (turn + 1) * family.PERIOD)
]


_GRADIENT = {"UseGradient": True, "MaximumCallsNumber": 400}
_COARSE = {
    "LowFidelityModel": lambda case: case.searchFunction,
    "MaximumCallsNumber": 400,
}  # at a cost of 0.01
AIDED = [
    Row(SUR, "damped-15", 0.05, calls=55, seeds=20, label="gradient", settings=_GRADIENT),
    Row(META, "lognormal-sum-100", 0.02, calls=150, seeds=20, label="gradient", settings=_GRADIENT),
    Row(META, "duffing", 0.05, calls=300, seeds=20, label="gradient", settings=_GRADIENT),
    Row(META, "four-planes-200", 0.04, "", 300, 60, 20, "gradient", _GRADIENT),
    Row(META, "four-planes-1000", 0.04, "", 300, 60, 20, "gradient", _GRADIENT),
    Row(SUR, "damped-15 biased", 0.05, calls=40, seeds=20, label="coarse", settings=_COARSE),
    Row(META, "damped-15 biased", 0.05, calls=70, seeds=20, label="coarse", settings=_COARSE),
]


def _pair(method: str, problem: str, alone: str, aid: dict[str, Any], most: float) -> tuple[Row, Row, float]:
    """A study with an aid, the same without, and the most that the ratio of their costs may be."""
    label, plain = "gradient" if aid is _GRADIENT else "coarse", {"MaximumCallsNumber": 400}
    return (
        Row(method, problem, 0.05, seeds=20, label=label, settings=aid),
        Row(method, alone, 0.05, seeds=20, label="alone", settings=plain),
        most,
    )


_FLAWS = {"5% off": _GRADIENT, "wrong sign": _GRADIENT, "noise": _COARSE, "second mode": _COARSE}
AGAINST_ALONE = [
    _pair(SUR, "plate", "plate", _COARSE, 0.6),
    *(
        _pair(
            method, f"{problem} {flaw}", f"{problem} {flaw}" if flaw == "second mode" else problem, aid, 1.25
        )
        for flaw, aid in _FLAWS.items()
        for problem in aided.BAD
        for method in (SUR, META)
    ),
]
SLOPED, GUIDED = (
    [
        Row(method, f"{kind}-{index}", 0.05, seeds=1, settings=aid, stream=1 + index)
        for turn, method in enumerate((SUR, META))
        for index in range(first + turn * family.PERIOD, first + (turn + 1) * family.PERIOD)
    ]
    for kind, aid, first in (
        ("sloped", _GRADIENT, family.FIRST + 2 * family.PERIOD),
        ("guided", _COARSE, family.FIRST),
    )
)
WIDE_SLOPED = [row for row in SLOPED if row.method == SUR and family.size(row.stream - 1)[0] >= 12]
WIDE_ALONE = [replace(row, label="alone", settings={"MaximumCallsNumber": 400}) for row in WIDE_SLOPED]
