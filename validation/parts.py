"""The parts of the validation, each of which can be run and written on its own."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from . import (
    causes,
    curves,
    derivatives,
    designs,
    evidence,
    intervals,
    lifetimes,
    modes,
    peers,
    report,
    rows,
    shapes,
    solver_tables,
    speed,
    tables,
    thesis,
)
from .runner import Job, Store


@dataclass(frozen=True)
class Part:
    """``tables`` takes our runs and OpenTURNS'. Those that are ``timed`` are made one at a time."""

    jobs: Sequence[Job]
    tables: Callable[[Store, Store], dict[str, tables.Table]]
    theirs: Sequence[Job] = ()
    timed: Sequence[Job] = ()


_ENGINEERING = [*rows.ENGINEERING, rows.LONG_HISTORY, *rows.ROUGH_AND_SMOOTH]
_AWKWARD = [*rows.OUTPUTS, *rows.INPUTS, rows.ROUGH_SYSTEM]
_CORE = [*rows.TARGETS, *rows.CHECKS, *_ENGINEERING, *_AWKWARD, *rows.PUBLISHED]
_FAMILIES = rows.stress_rows() + rows.ROUNDED + rows.SYSTEMS
NAMED_ROWS = [*_CORE, *rows.SHAPES, *rows.ERROR_BARS, *rows.AIDED, *modes.NAMED]
ROWS = [*NAMED_ROWS, *_FAMILIES, *rows.SHAPED_FAMILY, *modes.FAMILY]


def _peers(store: Store, theirs: Store) -> dict[str, tables.Table]:
    report.plot(store, theirs)
    return {
        "active_learning": tables.active_learning(store, theirs, peers.OURS),
        "equal_accuracy": tables.equal_accuracy(store, theirs),
        "active_learning_shapes": tables.active_learning(store, theirs, peers.SHAPED),
        "classics": tables.classics(theirs),
    }


def _core(store: Store, _: Store) -> dict[str, tables.Table]:
    return {
        "targets": tables.probabilities(rows.TARGETS + rows.CHECKS, store),
        "targets_pooled": tables.pooled(tables.by_method(rows.TARGETS), store),
        "engineering": tables.probabilities(_ENGINEERING, store),
        "engineering_pooled": tables.pooled(
            [("Engineering problems", rows.ENGINEERING, 0.93, 1.0, 1.0)], store
        ),
        "outputs": tables.probabilities(_AWKWARD, store),
        "outputs_pooled": tables.pooled(tables.by_method(rows.OUTPUTS + rows.INPUTS, far=0), store),
        "new_problems": tables.new_problems(rows.stress_rows(), store),
        "rounded": tables.pooled(tables.by_method(rows.ROUNDED, far=0), store),
        "systems": tables.pooled(tables.by_method(rows.SYSTEMS), store),
        "quantiles": tables.quantiles(store),
        "derivatives": tables.derivatives(store),
        "published": tables.probabilities(rows.PUBLISHED, store),
        "settling": tables.settling(store),
        "descents": tables.descents(store),
        "comparisons": tables.comparisons(store),
        "speed": tables.speed(store),
    }


def _shapes(store: Store, _: Store) -> dict[str, tables.Table]:
    return {
        "shapes": tables.probabilities(rows.with_relative_targets(store), store),
        "error_bars": tables.probabilities(rows.ERROR_BARS, store),
    }


def _maps(store: Store, _: Store) -> dict[str, tables.Table]:
    def is_unrelated(row: rows.Row) -> bool:
        return shapes.is_unrelated(int(row.problem.partition("-")[2]))

    family = rows.SHAPED_FAMILY
    groups = [
        ("**All**", family, 0.93, 0.005, 0.0),
        ("One hidden output", [row for row in family if not is_unrelated(row)], 0, 1, 0.9),
        ("An unrelated border", list(filter(is_unrelated, family)), 0, 1, 0),
        *tables.by_method(family),
    ]
    return {"shaped_family": tables.pooled(groups, store)}


def _aids(store: Store, _: Store) -> dict[str, tables.Table]:
    bad = [row for row, _, _ in rows.AGAINST_ALONE[1:]]
    groups = [
        ("The first table", rows.AIDED, 0.93, 0.0, 0.0),
        ("Bad help", bad, 0.93, 0.0, 0.0),
        ("Family, gradient", rows.SLOPED, 0.93, 0.005, 0.0),
        ("Family, coarse model", rows.GUIDED, 0.93, 0.005, 0.0),
    ]
    pairs = [([aided], [alone], most) for aided, alone, most in rows.AGAINST_ALONE]
    return {
        "aided": tables.probabilities(rows.AIDED, store),
        "against_alone": tables.against_alone([(rows.WIDE_SLOPED, rows.WIDE_ALONE, 0.5), *pairs], store),
        "aided_pooled": tables.pooled(groups, store),
    }


_AIDED = [*rows.AIDED, *(row for *pair, _ in rows.AGAINST_ALONE for row in pair)]
PARTS = {
    "core": Part(
        [
            *thesis.DESCENTS.values(),
            *thesis.SETTLING.values(),
            *(one.job for one in (*_FAMILIES, *_CORE, *derivatives.STUDIES)),
            *itertools.chain(*designs.QUANTILES.values()),
        ],
        _core,
        timed=[benchmark.job for benchmark in speed.BENCHMARKS],
    ),
    "peers": Part(
        [
            *(row.job for row in (*peers.OURS.values(), *peers.SHAPED.values())),
            *(job for ladder in peers.LADDERS.values() for job in ladder.values()),
        ],
        _peers,
        [peer.job for peer in peers.PEERS],
    ),
    "shapes": Part([row.job for row in (*rows.SHAPES, *rows.ERROR_BARS)], _shapes),
    "maps": Part([row.job for row in rows.SHAPED_FAMILY], _maps),
    "modes": Part(modes.JOBS, modes.all_tables),
    "aids": Part([row.job for row in (*rows.SLOPED, *_AIDED, *rows.WIDE_ALONE, *rows.GUIDED)], _aids),
    "curves": Part(
        [*curves.JOBS, *(one.job for one in designs.PROBLEMS), *designs.HIDDEN_MODES],
        lambda store, _: {"curves": curves.table(store), "optimisation": tables.optimisation(store)},
    ),
    "lifetimes": Part(lifetimes.JOBS, lambda store, _: {"lifetimes": lifetimes.table(store)}),
    "intervals": Part(intervals.JOBS, lambda store, _: {"intervals": intervals.table(store)}),
    "existing": Part(evidence.JOBS, evidence.tables),
    "causes": Part(causes.JOBS, causes.tables),
    "solvers": Part(solver_tables.JOBS, solver_tables.tables, timed=solver_tables.TIMED),
}
