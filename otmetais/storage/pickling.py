"""The pickle format of results and algorithms.

A pickle names the function ``restore``, a format version, the stored name of a class and those of its
fields. It never names the module that defines the class, nor the names that the code uses today.

- To rename a stored class or an attribute, edit ``stored_names``. The format stays the same.
- To change what a field holds, raise ``FORMAT_VERSION`` and add a step to ``migrations``.
- A new field of a dataclass needs neither, if its default is right for the older pickles.

``old_modules`` serves the pickles that do name a module.
"""

import contextlib
import copy
from typing import Any, TypeVar

import dill
import openturns as ot

from ..bridge.saved_forms import with_repaired_formulas
from . import migrations, registry
from .bytecode import disable_foreign_code, disable_foreign_models

FORMAT_VERSION = 4

_HOLDERS_OF_MODELS = (ot.Function, ot.RandomVector, ot.OptimizationProblem)  # they may hold Python code
_T = TypeVar("_T", bound="Stored")


class Stored:
    """Base of every class that ends up in a pickle. Attributes named ``_cached…`` are left out."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("otmetais."):
            registry.register(cls)

    def _get_state(self) -> dict[str, Any]:
        """Return what a pickle or a copy keeps, by attribute name."""
        return {
            name: value
            for name, value in vars(self).items()
            if name != "this" and not name.startswith("_cached")  # "this" is SWIG's C++ object
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        """Set up an instance from what ``_get_state`` has returned."""
        vars(self).update(state)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        cls = type(self)
        name = registry.stored_name(cls) or cls  # a user's subclass is pickled as any class is
        return restore, (FORMAT_VERSION, name, registry.to_stored_fields(cls, self._get_state()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take a plain ``__dict__``, which formats 1 and 2 wrote for the classes not yet ``Stored``."""
        self._set_state(migrations.load(1, type(self), state)._get_state())

    def __copy__(self: _T) -> _T:
        return registry.build(type(self), self._get_state())

    def __deepcopy__(self: _T, memo: dict[int, Any]) -> _T:
        return registry.build(type(self), copy.deepcopy(self._get_state(), memo))


class Callback(Stored):
    """A user's function, which may be a lambda. Copies share it.

    ``with_globals`` pickles the globals that a function of a script reads, so that it runs elsewhere too.
    """

    with_globals = False

    def __init__(self, function: Any, with_globals: bool = False) -> None:
        if function is not None and not callable(function):
            raise TypeError(f"callback must be callable or None, got {type(function).__name__}")
        self.function = function
        self.with_globals = with_globals

    def __deepcopy__(self, memo: dict[int, Any]) -> "Callback":
        return self

    def _get_state(self) -> dict[str, Any]:
        if self.with_globals:
            with contextlib.suppress(Exception):  # a global, such as an open file, may not pickle
                return {"pickled": dill.dumps(self.function, recurse=True), "with_globals": True}
        return {"pickled": dill.dumps(self.function)}

    def _set_state(self, state: dict[str, Any]) -> None:
        self.function = dill.loads(state["pickled"])
        self.with_globals = state.get("with_globals", False)
        disable_foreign_code([self.function])


def restore(version: int, name: str | type, state: dict[str, Any]) -> Any:
    """Return the object that a pickle describes.

    ``name`` is the stored name of its class, or a user's subclass itself. ``state`` has stored field names.
    """
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this object was stored in format {version}; this otmetais reads up to format "
            f"{FORMAT_VERSION}. Upgrade otmetais to open it."
        )
    cls = registry.REGISTERED[name] if isinstance(name, str) else name
    if any(isinstance(value, _HOLDERS_OF_MODELS) for value in state.values()):
        disable_foreign_models()
    return migrations.load(version, cls, {field: _mended(value) for field, value in state.items()})


# Every release finds it under this name, and so can tell a user who opens a newer pickle to upgrade.
restore.__module__ = "otmetais._persistence"


def _mended(value: Any) -> Any:
    """Return a value, or a list or tuple of them, repaired where OpenTURNS' own loading damages it."""
    if isinstance(value, Stored):
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_mended, value))
    return with_repaired_formulas(value)
