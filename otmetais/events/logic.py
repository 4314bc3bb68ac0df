"""Unions and intersections of numbered conditions, each of which holds where its margin is at most 0."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..bridge.arrays import Array

# A condition's index, or ("any" | "all", sub-rules).
Rule = int | tuple[str, tuple["Rule", ...]]


def join(kind: str, parts: Iterable[Rule]) -> Rule:
    """A union or an intersection, with no needless nesting."""
    flat = [
        one for part in parts for one in (part[1] if isinstance(part, tuple) and part[0] == kind else [part])
    ]
    return flat[0] if len(flat) == 1 else (kind, tuple(flat))


def deciding(rule: Rule, margins: Array) -> Array:
    """For each row of ``margins`` (n, conditions), the condition whose margin is that of the whole rule."""
    if isinstance(rule, int):
        return np.full(len(margins), rule)
    choose = np.argmin if rule[0] == "any" else np.argmax
    if _is_flat(rule, margins):
        return choose(margins, axis=1)
    leaves = np.array([part for part in rule[1] if isinstance(part, int)], int)
    winners = [deciding(part, margins) for part in rule[1] if not isinstance(part, int)]
    index = np.column_stack(winners + ([leaves[choose(margins[:, leaves], axis=1)]] if len(leaves) else []))
    return index[np.arange(len(index)), choose(np.take_along_axis(margins, index, axis=1), axis=1)]


def _is_flat(rule: tuple[str, tuple[Rule, ...]], margins: Array) -> bool:
    """No condition is in a rule twice, so one with a part for every column is made of them all."""
    return len(rule[1]) == margins.shape[1]


def combine(rule: Rule, margins: Array) -> Array:
    """The margin of the whole rule: a minimum over unions, a maximum over intersections."""
    return margins[np.arange(len(margins)), deciding(rule, margins)]


def branches(rule: Rule) -> list[Rule]:
    """The alternatives of a union; any other rule is its own single branch."""
    if isinstance(rule, int) or rule[0] == "all":
        return [rule]
    return [branch for part in rule[1] for branch in branches(part)]


def leaves(rule: Rule) -> list[int]:
    return [rule] if isinstance(rule, int) else [leaf for part in rule[1] for leaf in leaves(part)]


def renumber(rule: Rule, numbers: Mapping[int, int]) -> Rule:
    """Under new numbers. A condition that has none is left out of its union."""
    if isinstance(rule, int):
        return numbers[rule]
    return join(
        rule[0], (renumber(part, numbers) for part in rule[1] if isinstance(part, tuple) or part in numbers)
    )
