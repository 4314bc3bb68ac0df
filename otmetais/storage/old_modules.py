"""The one table of the modules that released pickles name, and where their contents are today.

Whoever moves a module that is on the right, or that holds a class which is not ``Stored``, edits this table.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "_persistence": ["storage.pickling"],
    "algorithms.ce_amis.regions": ["base.regions"],
    "kriging.conversion": ["surrogate.conversion"],
    "model": [],
    "model.atoms": ["inputs.atoms"],
    "model.errors": ["support.errors"],
    "model.space": ["inputs.space", "inputs.transformations"],
    "model.spherical": ["inputs.spherical"],
}


class _OldModules:
    """A finder and loader of last resort."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "otmetais" or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for new in MOVED[module.__name__.partition(".")[2]]:
            contents = vars(importlib.import_module(f"otmetais.{new}"))
            vars(module).update(
                {name: value for name, value in contents.items() if not name.startswith("__")}
            )


def install() -> None:
    sys.meta_path.append(_OldModules())
