"""The sections of a result's report. Each starts with what a checker needs in order to read it."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..events.logic import branches, leaves
from ..events.problem import Problem
from ..inputs.spherical import SphericalLaw
from ..reporting.document import Section, Table
from ..support.confidence import BAND

if TYPE_CHECKING:
    from .kriging_result import KrigingReliabilityResult
    from .result import ReliabilityResult

_MOST_INPUTS, _MOST_MODES, _MOST_REGIONS, _MOST_COORDINATES = 40, 12, 6, 15  # that are listed
_QUANTILE_ENTRIES, _QUANTILE_DRAWS = 400_000, 20_000
_DIGITS = 1  # of a quantile, after the first of the input's range


def odds(probability: float) -> str:
    """Such as "2.2e-03, or 1 in 450"."""
    if not 1e-15 < probability < 0.2:
        return f"{probability:.3g}"
    return f"{probability:.2e}, or 1 in {float(f'{1 / probability:.2g}'):,.10g}"


def answer(result: "ReliabilityResult") -> str:
    probability, interval = result.getProbabilityEstimate(), result.getConfidenceInterval()
    low, high = interval.getLowerBound()[0], interval.getUpperBound()[0]
    if not probability > 0:
        return f"No failure was found. All that the runs allow is an upper bound of about {high:.2g}."
    if not result.hasConverged():
        return f"The estimate so far is {odds(probability)}, with an interval from {low:.2e} to {high:.2e}."
    return (
        f"The probability of failure is about {odds(probability)}. It lies between {low:.2e} and {high:.2e} "
        "with 95% confidence: an interval made in this way holds the true value 19 times in 20."
    )


def inputs(result: "ReliabilityResult", where: str = "") -> Section:
    """Of very many, those that matter most."""
    problem, space, rng = result._problem, result._space, np.random.default_rng(0)
    size = min(_QUANTILE_DRAWS, _QUANTILE_ENTRIES // space.dimension)
    strata = np.tile(special.ndtri((np.arange(size) + 0.5) / size), (space.dimension, 1))
    points = SphericalLaw(space.dimension).carry(rng.permuted(strata, axis=1).T, space.law)
    quantiles = np.quantile(space.to_physical(points), [0.05, 0.5, 0.95], axis=0, method="hazen").T
    law, count = problem.inputs.getDistribution(), len(space.names)
    weights = np.array(result.getImportanceFactors())[:count] if _has_failure(result) else np.zeros(count)
    rows: list[tuple[str, ...]] = [("input", "law", "5%", "median", "95%")]
    for i in _largest(weights, _MOST_INPUTS):
        name = "with random parameters" if space.hidden else _law_name(law, int(i))
        digits = _DIGITS - int(np.log10(np.ptp(quantiles[i]) or 1e-9 * abs(quantiles[i, 1]) or 1) // 1)
        rows.append((space.names[i], name, *(f"{round(value, digits) + 0:.10g}" for value in quantiles[i])))
    text = f"The model has {_counted(count, 'input')}. Each is drawn from the law given here{where}, "
    if space.hidden:
        text += f"given these random parameters: {', '.join(space.hidden)}."
    elif space.dimension == 1 or law.hasIndependentCopula():
        text += "independently of the others."
    else:
        core = law.getCopula() if kind_of(law) == "JointDistribution" else law
        text += f"and they depend on each other through a {kind_of(core) or 'law written in Python'}."
    if problem.expansion is not None:
        text += " Random processes are written as sums of terms, whose coefficients are among the inputs."
    caption = f"The {_MOST_INPUTS} that matter most" * (count > _MOST_INPUTS)
    return Section("The inputs", text, [Table(rows, True, caption)])


def event(problem: Problem) -> Section:
    modes = branches(problem.rule)
    shown = [problem.describe(mode) for mode in modes[:_MOST_MODES]]
    text = f"The model gives {_counted(len(problem.output_names), 'output')}. "
    if len(modes) == 1:
        return Section("The event", text + f"Failure means that {shown[0]}.", _formulas(problem))
    shown += [f"and {len(modes) - len(shown)} more"] * (len(modes) > len(shown))
    text += f"Failure means that at least one of these {len(modes)} modes occurs."
    return Section("The event", text, [shown, *_formulas(problem)])


def convergence(result: "ReliabilityResult") -> Section:
    text = (
        "The line is the estimate as the model's runs came in, and the band its interval. The band should "
        "narrow, and the line settle inside the later bands."
    )
    has_history = len(result._record.history) and result.getProbabilityEstimate() > 0
    return Section("Convergence", text, [result.drawProbabilityConvergence] * bool(has_history))


def limit_state(result: "KrigingReliabilityResult") -> Section:
    text = (
        "The limit state is the border between safe and failing inputs. A kriging, a fast statistical copy "
        "of the model, places it from the runs, and says how far off it may be. Its 95% margin should be "
        "narrow near the origin, where the inputs are likely; far away it does not matter."
    )
    if result._space.dimension > 2:
        text += " This is a cut through many inputs, so a run can appear on the wrong side."
    return Section("The limit state", text, [result.drawLimitState])


def kriging_checks(result: "KrigingReliabilityResult") -> Section:
    """Of the output behind the largest mode."""
    problem, modes = result._problem, branches(result._problem.rule)
    largest = int(result._modes.shares[: len(modes)].argmax()) if _has_failure(result) else 0
    kriging = result._surrogate.kriging(index := leaves(modes[largest])[0])
    errors = kriging.errors(kriging.margins, *kriging.leave_one_out())
    errors = errors[~np.isnan(errors)] / result._surrogate.inflation
    text = (
        f"Each run's {problem.compared_name(index)} was predicted from the other runs alone. "
        f"{np.sum(errors <= BAND)} of {len(errors)} lie within their 95% interval, where about "
        f"{0.95 * len(errors):.0f} should. The dots should follow the dashed line, above all near failure."
    )
    parts: list[Any] = [partial(result.drawLeaveOneOut, index)]
    if result._texture.findings:
        parts += ["The output is not smooth, so the kriging is of a hidden one that rises and falls with it."]
        parts += [list(result._texture.findings[:_MOST_MODES]), partial(result.drawHiddenOutput, index)]
    return Section("Checks of the kriging", text, parts)


def regions(result: "ReliabilityResult", title: str = "Where it fails") -> list[Section]:
    if not _has_failure(result) or not (found := result.getRegions()):
        return []
    shown, names = found[:_MOST_REGIONS], result._space.names
    factors = np.array([region.getImportanceFactors() for region in shown])[:, : len(names)]
    points = np.array([region.getPhysicalSpacePoint() for region in shown])
    rows = [
        ["", *(f"region {i}" for i in range(len(shown)))],
        ["share of the probability", *(f"{region.getShare():.1%}" for region in shown)],
        ["distance, in deviations", *(f"{one.getStandardSpacePoint().norm():.2f}" for one in shown)],
    ]
    for i in _largest(factors.max(axis=0), _MOST_COORDINATES):
        rows.append([names[i], *(f"{x:.4g} ({part:.0%})" for x, part in zip(points[:, i], factors[:, i]))])
    text = (
        f"Failure occurs in {_counted(len(found), 'region')} of the inputs. Each has a design point, its "
        "likeliest way to fail. The table gives the inputs there, and in brackets their importance: how "
        "much of the way to failure each of them makes."
    )
    omitted = [f"the {len(shown)} largest regions"] * (len(found) > len(shown))
    omitted += [f"the {_MOST_COORDINATES} inputs that matter most"] * (len(names) > _MOST_COORDINATES)
    caption = f"Only {' and '.join(omitted)}" * bool(omitted)
    return [Section(title, text, [Table(rows, True, caption), *[result.drawRegions] * (len(found) > 1)])]


def modes(result: "ReliabilityResult") -> list[Section]:
    if not _has_failure(result) or len(result._modes.names) == 1:
        return []
    text = (
        "The probability of each mode. Modes can occur together, so these may add up to more than the whole. "
        "A mode far smaller than the largest is known only roughly."
    )
    parts: list[Any] = [result.drawModes]
    if result._problem.expansion is not None:
        parts += ["The probability of having failed by each instant:", result.drawCumulativeProbability]
    return [Section("Modes of failure", text, parts)]


def _has_failure(result: "ReliabilityResult") -> bool:
    return result.getProbabilityEstimate() > 0 and result._estimate.has_failing_points


def _largest(weights: Array, count: int) -> Array:
    """In their own order."""
    return np.sort(np.argsort(-weights, kind="stable")[:count])


def _counted(count: int, word: str) -> str:
    return f"{count:,} {word}{'s' * (count != 1)}"


def _law_name(law: Any, index: int) -> str:
    if kind_of(law) not in ("JointDistribution", "Normal", "Student") and law.getDimension() > 1:
        return f"part of a {kind_of(law) or 'law written in Python'}"
    marginal = law.getMarginal(index)
    is_short = kind_of(marginal) and len(text := str(marginal)) < 100
    return text if is_short else kind_of(marginal) or "written in Python"


def _formulas(problem: Problem) -> Sequence[Table]:
    """Those of a model that is a few formulas."""
    functions = [one.getEvaluation() for one in problem.functions]
    if len(problem.output_names) > _MOST_MODES or any(kind_of(f) != "SymbolicEvaluation" for f in functions):
        return []
    return [Table([("model", str(function)) for function in functions])]
