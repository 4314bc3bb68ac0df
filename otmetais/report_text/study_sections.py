"""The sections that describe a study and its answer. Each starts with what a checker needs to read it."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..events.logic import branches
from ..events.problem import Problem
from ..inputs.space import StandardSpace
from ..inputs.spherical import SphericalDistribution
from ..reporting.document import Section, Table
from ..support.confidence import Z_95

# The most that a list or a table shows: a full account, against the length of the report.
_MOST_INPUTS = 40
_MOST_MODES = 12
_MOST_REGIONS = 6
_MOST_COORDINATES = 15  # of a design point
# The sample behind the quantiles of the inputs: their precision, against time and memory.
_QUANTILE_DRAWS = 20_000
_QUANTILE_ENTRIES = 400_000  # draws times inputs
_QUANTILE_DIGITS = 1  # shown after the first digit of the input's range
_LONGEST_NAME = 100  # characters of a distribution with its parameters; a longer one shows its family only

Drawing = Callable[[], ot.Graph]


class ShownRegion(Protocol):
    """What the report reads of a failure region."""

    def getShare(self) -> float: ...

    def getStandardSpacePoint(self) -> ot.Point: ...

    def getPhysicalSpacePoint(self) -> ot.Point: ...

    def getImportanceFactors(self) -> ot.Point: ...


def odds(probability: float) -> str:
    """Return a probability as a text such as "2.20e-03, or 1 in 450"."""
    if not 1e-15 < probability < 0.2:
        return f"{probability:.3g}"
    one_in = float(f"{1 / probability:.2g}")
    return f"{probability:.2e}, or 1 in {one_in:,.10g}"


def answer(probability: float, low: float, high: float, has_converged: bool) -> str:
    """Return the sentences that give a probability and its 95% interval, from ``low`` to ``high``."""
    if not probability > 0:
        return f"No failure was found. All that the runs allow is an upper bound of about {high:.2g}."
    if not has_converged:
        return f"The estimate so far is {odds(probability)}, with an interval from {low:.2e} to {high:.2e}."
    return (
        f"The probability of failure is about {odds(probability)}. It lies between {low:.2e} and {high:.2e} "
        "with 95% confidence: an interval made in this way holds the true value 19 times in 20."
    )


def inputs_section(problem: Problem, space: StandardSpace, importance: Array, where: str) -> Section:
    """Return the section with the distribution and three quantiles of each input.

    Of very many inputs, it lists those with the largest ``importance``. ``where`` is added to the sentence
    on the distribution, as in " for this design".
    """
    distribution = problem.inputs.getDistribution()
    count = len(space.names)
    quantiles = _input_quantiles(space)
    rows: list[tuple[str, ...]] = [("input", "distribution", "5%", "median", "95%")]
    for i in _largest(importance, _MOST_INPUTS):
        name = "with random parameters" if space.hidden else _marginal_name(distribution, int(i))
        rows.append((space.names[i], name, *_rounded(quantiles[i])))
    text = f"The model has {_counted(count, 'input')}. Each follows the distribution given here{where}, "
    text += _dependence(distribution, space)
    if problem.expansion is not None:
        text += " Random processes are written as sums of terms, whose coefficients are among the inputs."
    caption = f"The {_MOST_INPUTS} that matter most" if count > _MOST_INPUTS else ""
    return Section("The inputs", text, [Table(rows, True, caption)])


def event_section(problem: Problem) -> Section:
    """Return the section that states the failure event, mode by mode."""
    modes = branches(problem.rule)
    shown = [problem.describe(mode) for mode in modes[:_MOST_MODES]]
    text = f"The event depends on {_counted(len(problem.used_columns), 'output')} of the model. "
    if len(modes) == 1:
        return Section("The event", text + f"Failure means that {shown[0]}.", _formulas(problem))
    if len(modes) > len(shown):
        shown.append(f"and {len(modes) - len(shown)} more")
    text += f"Failure means that at least one of these {len(modes)} modes occurs."
    return Section("The event", text, [shown, *_formulas(problem)])


def convergence_section(drawings: Sequence[Drawing]) -> Section:
    """Return the section on the estimate against the number of calls. It may have no drawing."""
    text = (
        "The line is the estimate as the model's runs came in. The band is a rough guide to its error at the "
        "time, before the study had made its checks. The band should narrow, and the line should settle."
    )
    return Section("Convergence", text, drawings)


def limit_state_section(dimension: int, draw_limit_state: Drawing) -> Section:
    """Return the section that shows the kriging's limit state, for a standard space of this dimension."""
    text = (
        "The limit state is the border between safe and failing inputs. A kriging, a fast statistical copy "
        "of the model, places it from the runs, and says how far off it may be. Its 95% margin should be "
        "narrow near the origin, where the inputs are likely; far away it does not matter."
    )
    if dimension > 2:
        text += " This is a cut through many inputs, so a run can appear on the wrong side."
    return Section("The limit state", text, [draw_limit_state])


def kriging_checks_section(
    output_name: str,
    errors: Array,
    findings: Sequence[str],
    draw_leave_one_out: Drawing,
    draw_hidden_output: Drawing,
) -> Section:
    """Return the section on the leave-one-out check of one output.

    ``errors`` are the absolute leave-one-out errors, in standard deviations. ``findings`` describe the
    plateaus and jumps of the outputs, if there are any.
    """
    text = (
        f"At each of {len(errors)} runs, the output {output_name} was predicted from the other runs alone. "
        f"{np.sum(errors <= Z_95)} of them lie within their 95% interval, where about "
        f"{0.95 * len(errors):.0f} should. The dots should follow the dashed line, above all near failure."
    )
    parts: list[Any] = [draw_leave_one_out]
    if findings:
        parts += [
            "The output has a plateau, a jump, or runs without a value. So the kriging may be of a hidden "
            "output that rises and falls with it."
        ]
        parts += [list(findings[:_MOST_MODES]), draw_hidden_output]
    return Section("Checks of the kriging", text, parts)


def regions_section(
    title: str, regions: Sequence[ShownRegion], input_names: list[str], draw_regions: Drawing
) -> Section:
    """Return the section with the design points of one or more regions, which come largest first."""
    text = (
        f"The study found {_counted(len(regions), 'failure region')}. A region's design point is its "
        "likeliest way to fail. The table gives the inputs there, and in brackets their importance: how "
        "much of the way to failure each of them makes. These figures have no interval, and are rough "
        "guides: the runs were chosen for the probability of the whole event."
    )
    selections = []
    if len(regions) > _MOST_REGIONS:
        selections.append(f"the {_MOST_REGIONS} largest regions")
    if len(input_names) > _MOST_COORDINATES:
        selections.append(f"the {_MOST_COORDINATES} inputs that matter most")
    caption = f"Only {' and '.join(selections)}" if selections else ""
    parts: list[Any] = [Table(_region_rows(regions[:_MOST_REGIONS], input_names), True, caption)]
    if len(regions) > 1:
        parts.append(draw_regions)
    return Section(title, text, parts)


def modes_section(draw_modes: Drawing) -> Section:
    """Return the section on the modes of failure."""
    text = (
        "The probability of each mode. Modes can occur together, so these may add up to more than the whole. "
        "These probabilities are rough guides: a mode far smaller than the largest can be wrong by a large "
        "factor. Where a mode's share is given, its 95% interval follows it."
    )
    return Section("Modes of failure", text, [draw_modes])


def lifetime_section(draw_cumulative: Drawing, draw_rates: Drawing) -> Section:
    """Return the section on the probability of failure over time."""
    text = (
        "The first plot has the probability of having failed by each instant. The second has the failure "
        "rate: the probability of failure at each instant, given that there was none before it. The bands "
        "hold the 95% interval of each instant."
    )
    return Section("Failure over time", text, [draw_cumulative, draw_rates])


def _input_quantiles(space: StandardSpace) -> Array:
    """Return the 5%, 50% and 95% quantiles of each input, a row each, from a Latin hypercube sample."""
    size = min(_QUANTILE_DRAWS, _QUANTILE_ENTRIES // space.dimension)
    strata = np.tile(special.ndtri((np.arange(size) + 0.5) / size), (space.dimension, 1))
    normal_points = np.random.default_rng(0).permuted(strata, axis=1).T
    points = SphericalDistribution(space.dimension).transform_radii(
        normal_points, space.standard_distribution
    )
    return np.quantile(space.to_physical(points), [0.05, 0.5, 0.95], axis=0, method="hazen").T


def _rounded(quantiles: Array) -> list[str]:
    """Return one input's three quantiles as texts, with as many digits as its range calls for."""
    scale = np.ptp(quantiles) or 1e-9 * abs(quantiles[1]) or 1  # a constant input has no range
    digits = _QUANTILE_DIGITS - int(np.log10(scale) // 1)
    return [f"{round(value, digits) + 0:.10g}" for value in quantiles]  # adding 0 turns -0 into 0


def _dependence(distribution: Any, space: StandardSpace) -> str:
    """Return the end of the sentence that says how the inputs depend on each other."""
    if space.hidden:
        return f"given these random parameters: {', '.join(space.hidden)}."
    if space.dimension == 1 or distribution.hasIndependentCopula():
        return "independently of the others."
    link = distribution.getCopula() if kind_of(distribution) == "JointDistribution" else distribution
    return f"and they depend on each other through a {kind_of(link) or 'distribution written in Python'}."


def _marginal_name(distribution: Any, index: int) -> str:
    """Return the name of one input's distribution, with its parameters if they are short."""
    kind = kind_of(distribution)
    if kind not in ("JointDistribution", "Normal", "Student") and distribution.getDimension() > 1:
        return f"part of a {kind or 'distribution written in Python'}"
    marginal = distribution.getMarginal(index)
    family = kind_of(marginal)
    if not family:
        return "written in Python"
    text = str(marginal)
    return text if len(text) < _LONGEST_NAME else family


def _region_rows(regions: Sequence[ShownRegion], input_names: list[str]) -> list[list[str]]:
    """Return a table with a column for each region: its share, its distance and its design point."""
    factors = np.array([region.getImportanceFactors() for region in regions])[:, : len(input_names)]
    points = np.array([region.getPhysicalSpacePoint() for region in regions])
    rows = [
        ["", *(f"region {i}" for i in range(len(regions)))],
        ["share of the probability", *(f"{region.getShare():.1%}" for region in regions)],
        ["distance, in deviations", *(f"{region.getStandardSpacePoint().norm():.2f}" for region in regions)],
    ]
    for i in _largest(factors.max(axis=0), _MOST_COORDINATES):
        cells = [f"{value:.4g} ({factor:.0%})" for value, factor in zip(points[:, i], factors[:, i])]
        rows.append([input_names[i], *cells])
    return rows


def _formulas(problem: Problem) -> Sequence[Table]:
    """Return a table of the model's formulas, if the model is only a few formulas."""
    functions = [function.getEvaluation() for function in problem.functions]
    is_symbolic = all(kind_of(function) == "SymbolicEvaluation" for function in functions)
    if not is_symbolic or len(problem.output_names) > _MOST_MODES:
        return []
    return [Table([("model", str(function)) for function in functions])]


def _largest(weights: Array, count: int) -> Array:
    """Return the indices of the ``count`` largest weights, in increasing order of index."""
    return np.sort(np.argsort(-weights, kind="stable")[:count])


def _counted(count: int, word: str) -> str:
    """Return a text such as "1 input" or "1,200 inputs"."""
    return f"1 {word}" if count == 1 else f"{count:,} {word}s"
