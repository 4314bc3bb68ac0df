"""Comparing Python models.

``are_copies`` says whether two are certainly the same solver, with the same code and the same data.
``code_of`` gives a key for the code alone, which is equal for models that may be the same solver.
"""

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

# What an object of these packages pickles describes it fully. Its other attributes are caches and locks.
_PICKLED_WHOLE = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "otmetais"}
# Members that Python itself adds to a class. They differ between copies of one class.
_INTERPRETER_MEMBERS = ("__dict__", "__weakref__", "__slotnames__", "_abc_impl")
_OPAQUE_NAMES = {"globals", "eval", "exec"}  # code that uses one may read any global


def are_copies(first: Any, second: Any) -> bool:
    """Return whether two objects have the same code and the same state, to the last digit.

    Return False if that cannot be established.
    """
    try:
        return _are_copies(first, second, {})
    except Exception:  # whatever an object that cannot be taken apart raises
        return False


def _are_copies(first: Any, second: Any, seen: dict[tuple[int, int], Any]) -> bool:
    """Compare recursively. The pairs of ids in ``seen`` are taken to be equal, which ends any cycle."""
    if first is second or (id(first), id(second)) in seen:
        return True
    seen[id(first), id(second)] = (first, second)  # kept, so that their ids are not used again
    if not _are_copies(type(first), type(second), seen):
        return False
    if type(first) in (str, bytes, int, types.CodeType):
        return bool(first == second)
    first_parts = _parts(first)
    second_parts = _parts(second)
    if len(first_parts) != len(second_parts):
        return False
    return all(_are_copies(one, other, seen) for one, other in zip(first_parts, second_parts))


def _parts(thing: Any) -> Sequence[Any]:
    """Return the objects that make up ``thing``. Two things of one type are copies if all their parts are."""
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
        return _function_parts(thing)
    if kind is types.MethodType:
        return thing.__func__, thing.__self__
    if kind in (staticmethod, classmethod, property):
        return [getattr(thing, name, None) for name in ("__func__", "fget", "fset")]
    if isinstance(thing, type):  # a class of a script is made anew when it is unpickled
        members = {name: value for name, value in vars(thing).items() if name not in _INTERPRETER_MEMBERS}
        return thing.__qualname__, thing.__bases__, sorted(members.items())
    return _instance_parts(thing)


def _function_parts(function: types.FunctionType) -> Sequence[Any]:
    """Return the code of a function, and all the values that this code can read."""
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    names = global_names(function.__code__)
    used_globals: int | list[Any]
    if _OPAQUE_NAMES & set(names):
        used_globals = id(function.__globals__)  # only the very same globals are certain to be equal
    else:
        used_globals = [function.__globals__.get(name) for name in names]
    defaults = (function.__defaults__, function.__kwdefaults__)
    return function.__code__, *defaults, vars(function), cells, used_globals


def _instance_parts(thing: Any) -> Sequence[Any]:
    """Return the state of an instance of any other class: mostly what it would pickle."""
    kind = type(thing)
    package = kind.__module__.partition(".")[0]
    if package == "openturns" and hasattr(thing, "this"):  # "this" is the pointer to the C++ object
        python_attributes = {name: value for name, value in vars(thing).items() if name != "this"}
        if kind in (ot.Point, ot.Sample):
            description = list(thing.getDescription()) if hasattr(thing, "getDescription") else []
            return np.array(thing), description, python_attributes
        return exact_state(thing), python_models([thing]), python_attributes
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # it is pickled by name, as a cached function is, which hides its contents
        return [id(thing)]
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    if package in _PICKLED_WHOLE:
        return parts
    return [parts, _attributes(thing)]


def _attributes(thing: Any) -> dict[str, Any]:
    """Return all the attributes and slots of an object, including those that its class does not pickle."""
    slots = {
        name: getattr(thing, name, None)
        for kind in type(thing).__mro__
        for name, member in vars(kind).items()
        if isinstance(member, types.MemberDescriptorType)
    }
    return {**slots, **getattr(thing, "__dict__", {})}


def global_names(code: types.CodeType) -> list[str]:
    """Return the names of the globals and attributes that some code uses, nested functions included."""
    inner = [name for one in code.co_consts if isinstance(one, types.CodeType) for name in global_names(one)]
    return [*code.co_names, *inner]


def copy_changed_state(duplicate: Any, representative: Any) -> None:
    """Copy to ``duplicate`` the attributes that changed while ``representative`` made the runs for both."""
    for name, value in vars(representative).items():
        # In the comparison and in the copy, a reference to one model corresponds to one to the other.
        equal_pairs = {(id(duplicate), id(representative)): None}
        if name not in vars(duplicate) or not _are_copies(vars(duplicate)[name], value, equal_pairs):
            vars(duplicate)[name] = copy.deepcopy(value, {id(representative): duplicate})


def code_of(model: Any) -> Hashable:
    """Return a key that is equal for models that run the same code, whatever their data."""
    recorded_models = getattr(model, "recorded_models", None)
    if recorded_models is not None:  # a recorded function has the code of the models inside it, if any
        return tuple(code_of(inner) for inner in recorded_models) or id(model)
    codes: list[types.CodeType] = []
    for name in ("_exec", "_exec_sample"):
        codes += _codes(getattr(model, name, None), set())
    return tuple(codes)


def _codes(thing: Any, seen: set[int]) -> Iterator[types.CodeType]:
    """Yield the code of a callable and of those that it wraps, except any whose id is in ``seen``."""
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
    """Return the value of a closure's variable, or None if it has none yet."""
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has not been set
        return None
