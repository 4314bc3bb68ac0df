"""Names of variables: whether two lists of them contradict each other, and values that carry them.

Names match as the labels of a table do, whatever their case, their spaces or a unit in brackets.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..support import checks
from .table import Table, are_default_names

_NUMBERED = re.compile(r"[xyv]\d+", re.IGNORECASE)
_DEFAULT_PREFIXES = "X", "x", "Y", "y", "v"  # OpenTURNS adds 0, 1, ... to them
_MOST_LISTED = 12


def misplaced_name(first: Sequence[str], second: Sequence[str], owner: str = "the event") -> str | None:
    """A name of ``first`` that ``second`` has in another place, or None.

    Names that only one list has contradict nothing. Numbered names such as x1 may count from 0 or from 1,
    so only their order counts. ``owner`` says whose names ``first`` are, in the error for a wrong unit.
    """
    first = list(first)
    second = list(second)
    if first == second:
        return None
    if _are_unset(first) or _are_unset(second):
        if sorted(first) != sorted(second):
            return None
        return next(one for one, other in zip(first, second) if one != other)
    last_numbered = -1
    for place, other_place in sorted(_places(first, second, owner).items()):
        if _NUMBERED.fullmatch(first[place]):
            if other_place < last_numbered:
                return first[place]
            last_numbered = other_place
        elif place != other_place:
            return first[place]
    return None


def require_same_order(
    owner: str, names: Sequence[str], other_owner: str, other_names: Sequence[str], advice: str = ""
) -> None:
    """Raise ValueError if two lists of names for the same variables have a name in different places."""
    name = misplaced_name(names, other_names, owner)
    if name is not None:
        advice = advice or "Put them in the same order, or rename them if the order is right."
        raise ValueError(
            f"{name!r} stands in two different places: {owner} are {_listed(names)}, but {other_owner} are "
            f"{_listed(other_names)}. OpenTURNS passes values by position. {advice}"
        )


def values_by_name(values: Any, names: Sequence[str], argument: str) -> Array:
    """The numbers of the argument called ``argument``, as a flat array in the order of ``names``.

    A dict, a pandas Series, a ``PointWithDescription`` or a table of one row must have exactly those names.
    Values without labels keep their order, and the caller checks their number.
    """
    labels, numbers = _labels_and_values(values)
    is_unlabelled = not any(labels) or (_are_unset(labels) and misplaced_name(labels, names) is None)
    if is_unlabelled:
        return numbers
    places = _places(labels, names, argument)
    if not len(places) == len(labels) == len(names):
        raise ValueError(
            f"{argument} has the labels {_listed(labels)}, but needs one value for each of {_listed(names)}: "
            "use those names, or give a plain list in that order"
        )
    if len(numbers) != len(labels):
        raise ValueError(f"{argument} must have one number under each name")
    return numbers[sorted(places, key=places.__getitem__)]


def _labels_and_values(values: Any) -> tuple[list[str], Array]:
    """The labels are empty if there are none, or if they only count from 0, as a default index does."""
    labels: list[Any] = []
    if isinstance(values, Mapping):
        labels = list(values)
        values = list(values.values())
    elif isinstance(values, (ot.PointWithDescription, ot.Sample)):
        labels = list(values.getDescription())
    elif hasattr(values, "iloc"):
        is_row = values.ndim == 2 and len(values) == 1
        labels = list(values.columns if is_row else values.index)
    if labels == list(range(len(labels))):
        labels = []
    return [str(label) for label in labels], checks.floats(values)


def _are_unset(names: Sequence[str]) -> bool:
    """Whether they are the names that OpenTURNS gives when the user has given none."""
    return any(all(name == f"{prefix}{i}" for i, name in enumerate(names)) for prefix in _DEFAULT_PREFIXES)


def _places(first: Sequence[str], second: Sequence[str], owner: str) -> dict[int, int]:
    """For each place in ``first`` whose name is also in ``second``, its place there."""
    if are_default_names(first):  # as the labels of a table, they would match all the names or none
        return Table(owner, np.empty((0, len(second))), list(second)).match(first)
    found = Table(owner, np.empty((0, len(first))), list(first)).match(second)
    return {place: other_place for other_place, place in found.items()}


def _listed(names: Sequence[str]) -> str:
    shown = [f"'{name}'" for name in names[:_MOST_LISTED]]
    if len(names) > _MOST_LISTED:
        shown.append("...")
    return f"({', '.join(shown)})"
