"""Whether two Python models are certain to be the same solver, and whether they may be."""

import copy
import sys
import types
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.printed_forms import python_models
from ..bridge.saved_forms import exact_state

# What these packages pickle of an object is all that it is. Their other attributes are caches and locks.
_PICKLED_WHOLE = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "otmetais"}
_OF_THE_INTERPRETER = ("__dict__", "__weakref__", "__slotnames__", "_abc_impl")
_OPAQUE_NAMES = {"globals", "eval", "exec"}  # code that uses one may read any global


def are_copies(first: Any, second: Any) -> bool:
    """Whether two objects have the same code and the same state, to the last digit. In doubt, they do not."""
    try:
        return _are_copies(first, second, {})
    except Exception:  # whatever an object that cannot be taken apart raises
        return False


def _are_copies(first: Any, second: Any, seen: dict[tuple[int, int], Any]) -> bool:
    if first is second or (id(first), id(second)) in seen:
        return True
    seen[id(first), id(second)] = first, second  # held, so that their ids are not used again
    if not _are_copies(type(first), type(second), seen):
        return False
    if type(first) in (str, bytes, int, types.CodeType):
        return bool(first == second)
    parts = _parts(first), _parts(second)
    return len(parts[0]) == len(parts[1]) and all(_are_copies(*pair, seen) for pair in zip(*parts))


def _parts(thing: Any) -> Sequence[Any]:
    kind = type(thing)
    if kind in (list, tuple):
        return thing
    if kind is dict:
        return list(thing.items())
    if kind in (set, frozenset):
        return sorted(thing, key=hash)
    if kind in (float, complex):
        return [np.array(thing).tobytes()]
    if kind is types.FunctionType:
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        names = global_names(thing.__code__)
        used = (
            id(thing.__globals__) if _OPAQUE_NAMES & set(names) else list(map(thing.__globals__.get, names))
        )
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), cells, used
    if kind is types.MethodType:
        return thing.__func__, thing.__self__
    if kind in (staticmethod, classmethod, property):
        return [getattr(thing, name, None) for name in ("__func__", "fget", "fset")]
    if isinstance(thing, type):  # a class of a script is made anew when it is unpickled
        members = {name: value for name, value in vars(thing).items() if name not in _OF_THE_INTERPRETER}
        return thing.__qualname__, thing.__bases__, sorted(members.items())
    return _state(thing)


def _state(thing: Any) -> Sequence[Any]:
    kind = type(thing)
    package = kind.__module__.partition(".")[0]
    if package == "openturns" and hasattr(thing, "this"):
        own = {name: value for name, value in vars(thing).items() if name != "this"}
        if kind in (ot.Point, ot.Sample):
            return np.array(thing), list(getattr(thing, "getDescription", list)()), own
        return exact_state(thing), python_models([thing]), own
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # pickled by name, as a cached function is: that says nothing of it
        return [id(thing)]
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    return parts if package in _PICKLED_WHOLE else [parts, _attributes(thing)]


def _attributes(thing: Any) -> dict[str, Any]:
    """All of them, whatever the class chooses to pickle."""
    slots = {
        name: getattr(thing, name, None)
        for kind in type(thing).__mro__
        for name, member in vars(kind).items()
        if isinstance(member, types.MemberDescriptorType)
    }
    return {**slots, **getattr(thing, "__dict__", {})}


def global_names(code: types.CodeType) -> list[str]:
    inner = [name for one in code.co_consts if isinstance(one, types.CodeType) for name in global_names(one)]
    return [*code.co_names, *inner]


def catch_up(twin: Any, elder: Any) -> None:
    """Give a copy the state that it would have, had it made the runs that the elder made for it."""
    for name, value in vars(elder).items():
        if name not in vars(twin) or not _are_same_attribute(vars(twin)[name], value, twin, elder):
            vars(twin)[name] = copy.deepcopy(value, {id(elder): twin})


def _are_same_attribute(first: Any, second: Any, twin: Any, elder: Any) -> bool:
    return _are_copies(first, second, {(id(twin), id(elder)): None})


def code_of(model: Any) -> Hashable:
    """Equal for models that run the same code, whatever their data."""
    if (inner := getattr(model, "recorded_models", None)) is not None:
        return tuple(map(code_of, inner)) or id(model)
    return tuple(
        code for name in ("_exec", "_exec_sample") for code in _codes(getattr(model, name, None), set())
    )


def _codes(thing: Any, seen: set[int]) -> Iterator[types.CodeType]:
    """That of a callable, and of the callables that it wraps."""
    if id(thing) in seen or not callable(thing) or isinstance(thing, type):
        return
    seen.add(id(thing))
    if isinstance(thing, types.FunctionType):
        yield thing.__code__
        inner = [*map(cell_contents, thing.__closure__ or ()), *(thing.__defaults__ or ())]
    elif isinstance(thing, partial):
        inner = [thing.func, *thing.args, *thing.keywords.values()]
    elif isinstance(thing, types.MethodType):
        inner = [thing.__func__]
    else:
        inner = [getattr(thing, "__wrapped__", None) or vars(type(thing)).get("__call__")]
    for one in inner:
        yield from _codes(one, seen)


def cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has not been set
        return None
