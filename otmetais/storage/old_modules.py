"""Finds the classes that a pickle names by their module, wherever they are today.

Most pickles name ``otmetais._persistence`` alone. A module is named

- for the base of a user's subclass, and for an error;
- in the metamodels of formats 1 to 3, which OpenTURNS pickles itself;
- in formats 1 and 2, for the classes that were not yet ``Stored``.

Each module of ``NAMED_MODULES`` answers for every public name and every stored name, whether or not it
still exists. So modules may move, and stored classes may be renamed. Never remove an entry.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .pickling import restore
from .registry import REGISTERED

NAMED_MODULES = {
    "_persistence",
    # Formats 1 and 2
    "algorithms.ce_amis.regions",
    "kriging.conversion",
    "model.atoms",
    "model.errors",
    "model.space",
    "model.spherical",
    # Metamodels of format 3
    "surrogate.conversion",
    # Every module in which a release has defined a public class
    "algorithms.akmcs",
    "algorithms.bss.algorithm",
    "algorithms.bss.result",
    "algorithms.ce_amis.algorithm",
    "algorithms.ce_amis.result",
    "algorithms.meta_is.algorithm",
    "algorithms.meta_is.result",
    "algorithms.sur",
    "algorithms.vb_agp",
    "base.algorithm",
    "base.kriging_algorithm",
    "base.kriging_result",
    "base.regions",
    "base.result",
    "criteria.catalogue",
    "criteria.criterion",
    "criteria.selection",
    "design.optimization.algorithm",
    "design.optimization.result",
    "design.parametric.algorithm",
    "design.parametric.result",
    "design.quantile.algorithm",
    "design.quantile.result",
    "evidence.measurement",
    "results.kriging_result",
    "results.regions",
    "results.result",
    "sensitivity.controlled_bias",
    "sensitivity.result",
    "sensitivity.score_function",
    "sensitivity.target.algorithm",
    "sensitivity.target.result",
    "sensitivity.weighted_sample",
    "solvers.deferred_function",
    "solvers.program_function",
    "solvers.recorded_function",
    "support.errors",
}
_FULL_NAMES = {f"otmetais.{name}" for name in NAMED_MODULES}


def install() -> None:
    """Make the modules answer. Call it once, after the whole package is imported."""
    for name in _FULL_NAMES & sys.modules.keys():
        _answer_for_old_names(sys.modules[name])
    sys.meta_path.append(_RemovedModules())


class _RemovedModules:
    """A finder and loader that Python asks last, and so only for modules that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_named = name in _FULL_NAMES
        is_parent = any(named.startswith(f"{name}.") for named in _FULL_NAMES)
        if not is_named and not is_parent:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _answer_for_old_names(module)


def _answer_for_old_names(module: ModuleType) -> None:
    """Give a module a ``__getattr__``, which Python calls for the names that the module lacks."""

    def find(name: str) -> Any:
        package = sys.modules["otmetais"]
        if name == "restore":
            return restore
        if name in REGISTERED:
            return REGISTERED[name]
        if name in package.__all__:
            return getattr(package, name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find
