"""The pickle format of results and algorithms.

A pickle names ``restore``, a format version and a class name, never the module that defines the class.
For what older ones name besides, see ``moved``. Whoever changes the fields of a stored
class raises ``FORMAT_VERSION`` and upgrades the older states in the class's ``_upgrade``. A new field
of a dataclass needs no upgrade if its default is right for them.

Format 2 keeps the model's own outputs for a level set, where format 1 kept the level function's. It adds
learned directions, rounded and rough outputs, shared krigings, discrete inputs, quantiles and designs. Format
3 adds rebuilt standard spaces, failed runs by message, the law at an optimum, hidden outputs, policies by
cause, krigings with gradients or a coarse model, curves, process events, target indices and a run's settings.
"""

import contextlib
import copy
from typing import Any, TypeVar

import dill
import openturns as ot

from ..bridge.saved_forms import mended
from . import moved
from .bytecode import disarm_foreign, disarm_loaded_models

FORMAT_VERSION = 4

_CLASSES: dict[str, type] = {}
_T = TypeVar("_T", bound="Stored")


class Stored:
    """Base of every class that ends up in a pickle. Attributes named ``_cached…`` are left out."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("otmetais."):
            _CLASSES[cls.__name__] = cls

    def _get_state(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "this" and not k.startswith("_cached")}

    def _set_state(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    @classmethod
    def _upgrade(cls, version: int, state: dict[str, Any]) -> None:
        """Bring a state of an older format up to date, in place."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        cls = type(self)
        name = cls.__name__ if _CLASSES.get(cls.__name__) is cls else cls  # users' subclasses go by reference
        return restore, (FORMAT_VERSION, name, self._get_state())

    def __copy__(self: _T) -> _T:
        return _build(type(self), self._get_state())

    def __deepcopy__(self: _T, memo: dict[int, Any]) -> _T:
        return _build(type(self), copy.deepcopy(self._get_state(), memo))


class Callback(Stored):
    """A user's function, which may be a lambda. Copies share it.

    ``with_globals`` pickles the globals that a function of a script reads, so that it runs elsewhere too.
    """

    with_globals = False

    def __init__(self, function: Any, with_globals: bool = False) -> None:
        if function is not None and not callable(function):
            raise TypeError(f"callback must be callable or None, got {type(function).__name__}")
        self.function, self.with_globals = function, with_globals

    def __deepcopy__(self, memo: dict[int, Any]) -> "Callback":
        return self

    def _get_state(self) -> dict[str, Any]:
        if self.with_globals:
            with contextlib.suppress(Exception):  # one of them may be an open file, or worse
                return {"pickled": dill.dumps(self.function, recurse=True), "with_globals": True}
        return {"pickled": dill.dumps(self.function)}

    def _set_state(self, state: dict[str, Any]) -> None:
        self.function = dill.loads(state["pickled"])
        self.with_globals = state.get("with_globals", False)
        disarm_foreign([self.function])


def restore(version: int, name: str | type, state: dict[str, Any]) -> Any:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this object was stored in format {version}; this otmetais reads up to format "
            f"{FORMAT_VERSION}. Upgrade otmetais to open it."
        )
    cls: Any = _CLASSES[name] if isinstance(name, str) else name
    if any(
        isinstance(value, (ot.Function, ot.RandomVector, ot.OptimizationProblem)) for value in state.values()
    ):
        disarm_loaded_models()
    state = {name: _mended(value) for name, value in state.items()}
    if version < FORMAT_VERSION:
        cls._upgrade(version, state)
    return _build(cls, state)


restore.__module__ = "otmetais._persistence"  # every release knows it there, and can say "upgrade"
moved.install()


def _mended(value: Any) -> Any:
    if isinstance(value, Stored):
        return value
    return type(value)(map(_mended, value)) if type(value) in (list, tuple) else mended(value)


def _build(cls: type, state: dict[str, Any]) -> Any:
    instance: Any = object.__new__(cls)
    instance._set_state(state)
    return instance
