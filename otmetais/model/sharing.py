"""One run a point for a solver that an event holds several times.

``getMarginal`` copies a Python model, and OpenTURNS runs each copy, and each use in a composition, anew.
While an event's functions are evaluated, the copies are therefore diverted to one table of runs.
"""

import threading
import types
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .._introspection import python_models

_ENTRY_POINTS = ("_exec", "_exec_sample")
_DIVERSION = threading.RLock()
_FAMILIES: dict[int, object] = {}  # by id; kept, because a copy that has run may no longer equal the others


class SharedRuns:
    """The Python models of some functions, sorted into families of copies."""

    def __init__(self, models: Sequence[Any]) -> None:
        self._models = models
        elders: dict[object, Any] = {}
        for model in sorted(models, key=lambda model: id(model) not in _FAMILIES):
            if id(model) not in _FAMILIES:
                kin = (family for family, elder in elders.items() if are_copies(model, elder))
                _FAMILIES[id(model)] = next(kin, object())
                weakref.finalize(model, _FAMILIES.pop, id(model))
            elders.setdefault(_FAMILIES[id(model)], model)

    def evaluate(self, function: Callable[[], Array], runs: Counter[object]) -> Array:
        """Call ``function`` with the models diverted. ``runs`` counts the points that each family ran."""
        return _Diversion(self._models, runs).around(function)


class _Diversion:
    """The models are left as they were whenever user code runs, since that may copy or pickle them."""

    def __init__(self, models: Sequence[Any], runs: Counter[object]) -> None:
        self._models, self._runs = models, runs
        self._known: dict[tuple[object, bytes], Array] = {}
        self._thread = threading.get_ident()
        self._own: list[dict[str, Any]] = []

    def around(self, function: Callable[[], Array]) -> Array:
        try:
            self._divert()
            return function()
        finally:
            self._undo()

    def _divert(self) -> None:
        _DIVERSION.acquire()
        self._own = [{n: vars(model)[n] for n in _ENTRY_POINTS if n in vars(model)} for model in self._models]
        for model in self._models:
            for name in _ENTRY_POINTS:
                vars(model)[name] = partial(self._fetch, model, getattr(model, name), name == "_exec")

    def _undo(self) -> None:
        if saved := self._own:
            for model, own in zip(self._models, saved):
                for name in _ENTRY_POINTS:
                    vars(model).pop(name, None)
                vars(model).update(own)
            self._own = []
            _DIVERSION.release()

    @contextmanager
    def _paused(self) -> Iterator[None]:
        self._undo()
        try:
            yield
        finally:
            self._divert()

    def _fetch(self, model: Any, original: Callable[[Any], Any], is_single: bool, argument: Any) -> Any:
        if threading.get_ident() != self._thread:
            return original(argument)
        family, points = _FAMILIES[id(model)], np.array(argument, float, ndmin=2)
        keys = [(family, point.tobytes()) for point in points]
        if new := [row for row, key in enumerate(keys) if key not in self._known]:
            self._runs[family] += len(new)
            with self._paused():
                values = original(argument if len(new) == len(keys) else to_sample(points[new]))
            self._known.update(zip((keys[row] for row in new), np.array(values, float).reshape(len(new), -1)))
        return self._known[keys[0]].tolist() if is_single else np.array([self._known[key] for key in keys])


def are_copies(first: Any, second: Any, seen: dict[tuple[int, int], Any] | None = None) -> bool:
    """Whether two objects have the same code and the same state. In doubt, they do not."""
    seen = {} if seen is None else seen
    if first is second or (id(first), id(second)) in seen:
        return True
    seen[id(first), id(second)] = first, second  # held, so that their ids are not used again
    if isinstance(first, (str, bytes, int, float, complex, types.CodeType, set, frozenset)):
        return type(first) is type(second) and (first == second or (first != first and second != second))
    if type(first).__qualname__ != type(second).__qualname__:
        return False
    try:
        parts = _parts(first), _parts(second)
    except Exception:  # whatever an object that cannot be taken apart raises
        return False
    return len(parts[0]) == len(parts[1]) and all(are_copies(*pair, seen) for pair in zip(*parts))


def _parts(thing: Any) -> Sequence[Any]:
    if type(thing) in (list, tuple):
        return thing
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, types.FunctionType):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        used = [thing.__globals__.get(name) for name in _global_names(thing.__code__)]
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used
    if isinstance(thing, types.MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, type):  # a class of a script is made anew when it is unpickled
        members = {name: value for name, value in vars(thing).items() if not name.startswith("__")}
        return thing.__module__, thing.__qualname__, thing.__bases__, members
    if type(thing).__module__.startswith("openturns") and hasattr(thing, "this"):
        return repr(thing), python_models([thing])
    reduced = thing.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _global_names(code: types.CodeType) -> list[str]:
    nested = [
        name for inner in code.co_consts if isinstance(inner, types.CodeType) for name in _global_names(inner)
    ]
    return [*code.co_names, *nested]


def runs_point_by_point(model: Any) -> bool:
    """Whether OpenTURNS would only loop over a block, so that single points lose nothing."""
    return getattr(model._exec_sample, "__func__", None) is ot.OpenTURNSPythonFunction._exec_sample
