"""Digests of the code of a Python model, and of the values that this code can read."""

import hashlib
import marshal
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.printed_forms import full_text
from ..running.model_comparison import cell_contents, global_names

_MOST_OBJECTS = 5000  # that are looked at: the time of a fingerprint, against changes that it cannot show
_MOST_KEYS = 100  # of a dictionary whose entries each get a digest of their own
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN_TYPES = (type(None), bool, int, float, complex, str, bytes, range, PurePath)


def digest(data: str | bytes) -> str:
    """Return 16 hexadecimal digits that stand for the data, and from which the data cannot be read."""
    if isinstance(data, str):
        data = data.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:16]


class PythonParts:
    """Collects a digest for each function and each value that can be reached from some objects.

    ``parts`` maps a name, such as "the value load", to its digest. Comments, docstrings and line numbers
    have no effect on it. Installed libraries are known by their names alone. An OpenTURNS function is
    passed to ``add_function``, with the name under which it was found.
    """

    def __init__(self, add_function: Callable[[str, ot.Function], None]) -> None:
        self.parts: dict[str, str] = {}
        self._add_function = add_function
        self._seen: dict[int, Any] = {}  # the objects are held, so that their ids are not used again

    def add(self, name: str, thing: Any) -> None:
        """Add an object, and all that it refers to."""
        if isinstance(thing, _PLAIN_TYPES):
            self.note(f"the value {name}", ascii(thing))
            return
        if id(thing) in self._seen or len(self._seen) >= _MOST_OBJECTS:
            return
        self._seen[id(thing)] = thing
        try:
            self._add_object(name, thing)
        except Exception:  # users' objects may raise anything, and the checking run does not rely on them
            self.note(f"the value {name}", type(thing).__name__)

    def note(self, part: str, data: str | bytes) -> None:
        """Add data to the digest of a part. Several objects may have the same name."""
        self.parts[part] = digest(self.parts.get(part, "") + digest(data))

    def _add_object(self, name: str, thing: Any) -> None:
        if isinstance(thing, types.FunctionType):
            self._add_python_function(thing)
        elif isinstance(thing, types.MethodType):
            self.add(name, thing.__func__)
            self.add(name, thing.__self__)
        elif isinstance(thing, partial):
            self.add(name, (thing.func, thing.args, thing.keywords))
        elif isinstance(thing, property):
            self.add(name, thing.fget)
        elif isinstance(thing, ot.Function):
            self._add_function(name, thing)
        elif isinstance(thing, dict) and len(thing) <= _MOST_KEYS:
            self.note(f"the value {name}", str(len(thing)))
            for key, value in list(thing.items()):
                self.add(f"{name}[{digest(ascii(key))}]", value)
        elif isinstance(thing, (set, frozenset)):
            self.note(f"the value {name}", _constant_text(frozenset(thing)))
        elif isinstance(thing, (list, tuple, dict)):
            self._add_collection(name, thing)
        elif isinstance(thing, type):
            self._add_class(thing)
        elif isinstance(thing, types.ModuleType):
            self.note(f"the value {name}", thing.__name__)
        else:
            self._add_instance(name, thing)

    def _add_python_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        for variable, cell in zip(code.co_freevars, function.__closure__ or ()):
            self.add(variable, cell_contents(cell))
        part = f"the code of {function.__qualname__}"
        if _is_library(function.__module__):
            self.note(part, function.__module__)
            return
        self.note(part, _code_text(code, function.__doc__))
        self.add(f"{function.__name__}.defaults", (function.__defaults__, function.__kwdefaults__))
        names = sorted(set(global_names(code)))
        self._add_globals(function.__globals__, names)
        modules = [function.__globals__.get(name) for name in names]
        modules += map(cell_contents, function.__closure__ or ())
        for module in modules:
            if isinstance(module, types.ModuleType) and not _is_library(module.__name__):
                self._add_globals(vars(module), names)

    def _add_globals(self, namespace: dict[str, Any], names: Iterable[str]) -> None:
        for name in names:
            if name in namespace:
                self.add(name, namespace[name])

    def _add_collection(self, name: str, collection: Any) -> None:
        try:
            self.note(f"the value {name}", marshal.dumps(collection, 2))  # version 2 ignores identities
        except ValueError:  # it holds more than numbers and texts
            self.note(f"the value {name}", str(len(collection)))
            items = collection.items() if isinstance(collection, dict) else collection
            for item in list(items)[:_MOST_OBJECTS]:
                self.add(name, item)

    def _add_class(self, kind: type) -> None:
        for base in kind.__mro__:
            if _is_library(base.__module__):
                continue
            for name, member in vars(base).items():
                if not name.startswith("__") or name == "__call__":
                    self.add(f"{base.__name__}.{name}", member)

    def _add_instance(self, name: str, thing: Any) -> None:
        kind = type(thing)
        if kind.__module__.startswith("openturns") and not isinstance(thing, ot.OpenTURNSPythonFunction):
            self.note(f"the value {name}", full_text(thing))
        elif hasattr(kind, "__array__"):
            self._add_array(name, np.asarray(thing))
        elif hasattr(thing, "__wrapped__"):  # a cached function, a static method or a class method
            self.add(name, thing.__wrapped__)
        elif isinstance(thing, (ot.OpenTURNSPythonFunction, types.SimpleNamespace)) or not _is_library(
            kind.__module__
        ):
            self.add(name, kind)
            for attribute, value in list(vars(thing).items()):
                self.add(f"{name}.{attribute}", value)
        else:
            self.note(f"the value {name}", kind.__name__)

    def _add_array(self, name: str, array: np.ndarray[Any, Any]) -> None:
        if array.dtype == object:
            self.add(name, array.tolist())
        else:
            self.note(f"the value {name}", array.tobytes())


def _is_library(module_name: str | None) -> bool:
    """Return whether a module is part of Python or of an installed package."""
    package = (module_name or "").partition(".")[0]
    if package in sys.stdlib_module_names:
        return True
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and path.startswith(_LIBRARY_FOLDERS)


def _code_text(code: types.CodeType, docstring: str | None = None) -> str:
    """Return the instructions of a function as a text, without their line numbers."""
    constants = list(code.co_consts)
    if docstring is not None and constants[:1] == [docstring]:
        constants[0] = None
    return ascii((code.co_code, code.co_names, list(map(_constant_text, constants))))


def _constant_text(constant: Any) -> str:
    """Return a text that is the same in every process, which the order of a set is not."""
    if isinstance(constant, types.CodeType):
        return _code_text(constant)
    if isinstance(constant, frozenset):
        return ascii(sorted(map(ascii, constant)))
    return ascii(constant)
