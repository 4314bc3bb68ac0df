"""Rules: nested unions and intersections of numbered conditions.

A condition holds where its limit-state value g is at most 0. The g of a union is the minimum over its parts,
and that of an intersection is the maximum. An argument ``g`` has shape (n, conditions).
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ..bridge.arrays import Array

# The index of a condition, or ("any", parts) for a union, or ("all", parts) for an intersection.
Rule = int | tuple[str, tuple["Rule", ...]]


def join(kind: str, parts: Iterable[Rule]) -> Rule:
    """Return the union ("any") or the intersection ("all") of some rules, without needless nesting."""
    flat: list[Rule] = []
    for part in parts:
        if isinstance(part, tuple) and part[0] == kind:
            flat.extend(part[1])
        else:
            flat.append(part)
    return flat[0] if len(flat) == 1 else (kind, tuple(flat))


def deciding_condition(rule: Rule, g: Array) -> Array:
    """Return, for each row of ``g``, the index of the condition whose value is that of the whole rule."""
    if isinstance(rule, int):
        return np.full(len(g), rule)
    kind, parts = rule
    choose = np.argmin if kind == "any" else np.argmax
    # No condition is in a rule twice. So a rule with as many parts as there are conditions is not nested.
    if len(parts) == g.shape[1]:
        return choose(g, axis=1)
    candidates = [deciding_condition(part, g) for part in parts if not isinstance(part, int)]
    conditions = np.array([part for part in parts if isinstance(part, int)], int)
    if len(conditions):
        candidates.append(conditions[choose(g[:, conditions], axis=1)])
    indices = np.column_stack(candidates)
    best = choose(np.take_along_axis(g, indices, axis=1), axis=1)
    return indices[np.arange(len(indices)), best]


def combine(rule: Rule, g: Array) -> Array:
    """Return the (n,) limit-state values of the whole rule."""
    return g[np.arange(len(g)), deciding_condition(rule, g)]


def by_mode(rules: list[Rule], g: Array) -> Array:
    """Return the limit-state values of several rules, a column each."""
    # Most rules are single conditions, whose columns are taken in one step.
    table = g[:, [rule if isinstance(rule, int) else 0 for rule in rules]]
    for column, rule in enumerate(rules):
        if not isinstance(rule, int):
            table[:, column] = combine(rule, g)
    return table


def branches(rule: Rule) -> list[Rule]:
    """Return the alternatives of a union. Any other rule is its own single branch."""
    if isinstance(rule, int) or rule[0] == "all":
        return [rule]
    return [branch for part in rule[1] for branch in branches(part)]


def leaves(rule: Rule) -> list[int]:
    """Return the indices of all the conditions in a rule."""
    if isinstance(rule, int):
        return [rule]
    return [leaf for part in rule[1] for leaf in leaves(part)]


def renumber(rule: Rule, numbers: Mapping[int, int]) -> Rule:
    """Return the rule with each condition i replaced by ``numbers[i]``.

    A condition that has no new number is left out of its union.
    """
    if isinstance(rule, int):
        return numbers[rule]
    kind, parts = rule
    kept = [part for part in parts if isinstance(part, tuple) or part in numbers]
    return join(kind, [renumber(part, numbers) for part in kept])
