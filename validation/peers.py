"""OpenTURNS' own methods on the same problems, with the settings of its documentation."""

from dataclasses import dataclass

import openturns as ot

from .rows import TARGETS, load
from .runner import Job, Outcome

_LEFT_OUT = ("four-planes-1000", "four-planes-200-no-gradient")
PROBLEMS = [name for name in dict.fromkeys(row.problem for row in TARGETS) if name not in _LEFT_OUT]


@dataclass(frozen=True)
class Peer:
    """``size`` is the sample of one level or step."""

    method: str
    problem: str
    size: int = 0

    @property
    def job(self) -> Job:
        return Job(f"{self.method} {self.problem} {self.size}", self.measure, 5 if self.size else 1)

    def measure(self) -> Outcome:
        try:
            return self._run()
        except (RuntimeError, TypeError):  # OpenTURNS refused the problem, or gave up on it
            return {"ratio": None}

    def _run(self) -> Outcome:
        case = load(self.problem)
        event = case.event

        def is_spent() -> bool:  # named, because OpenTURNS keeps no reference to a callback
            return event.getFunction().getEvaluationCallsNumber() > 30 * self.size

        if self.method == "FORM":
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(
                case.distribution.getMean()
                + 0.1 * (case.distribution.getRealization() - case.distribution.getMean())
            )
            algo = ot.FORM(solver, event)
        else:
            kinds = {"NAIS": ot.NAIS, "cross-entropy": ot.StandardSpaceCrossEntropyImportanceSampling}
            algo = (
                ot.SubsetSampling(event)
                if self.method == "SubsetSampling"
                else kinds[self.method](event, 0.25)
            )
            algo.setMaximumOuterSampling(self.size // 100)
            algo.setBlockSize(100)
            algo.setMaximumCoefficientOfVariation(0.0)
            algo.setStopCallback(is_spent)
        algo.run()
        result, function = algo.getResult(), event.getFunction()
        probability = (
            result.getEventProbability() if self.method == "FORM" else result.getProbabilityEstimate()
        )
        calls = function.getEvaluationCallsNumber() + function.getGradientCallsNumber()
        return {"ratio": probability / case.probability, "calls": calls}


def _peers(problem: str) -> list[Peer]:
    """Kernel and Gaussian proposals are fitted input by input, so they are not asked to handle hundreds."""
    if problem.startswith(("four-planes", "duffing", "portfolio", "lognormal-sum-50", "lognormal-sum-100")):
        adaptive = [Peer("cross-entropy", problem, 5000)] if problem == "lognormal-sum-50" else []
        return [Peer("FORM", problem), Peer("SubsetSampling", problem, 2000), *adaptive]
    sizes = {"SubsetSampling": (1000, 10_000), "NAIS": (300, 1000), "cross-entropy": (500, 5000)}
    return [
        Peer("FORM", problem),
        *(Peer(method, problem, size) for method in sizes for size in sizes[method]),
    ]


PEERS = [peer for problem in PROBLEMS for peer in _peers(problem)]
