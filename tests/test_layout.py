"""The shape of the package."""

import ast
import doctest
import graphlib
import inspect
import re
from pathlib import Path

import openturns as ot
import pytest

import otmetais

ROOT = Path(otmetais.__file__).parent
LAYERS = [
    "design",
    "algorithms",
    "base",
    "results",
    "report_text",
    "sensitivity",
    "enrichment",
    "evidence",
    "criteria",
    "exploration",
    "estimation",
    "sampling",
    "reporting",
    "surrogate",
    "kriging",
    "solvers",
    "running",
    "tables",
    "events",
    "inputs",
    "usecases",
    "storage",
    "bridge",
    "support",
]
WITH_CIRCLES_OF_TYPES = {"kriging", "surrogate"}  # their policy objects and their owners name each other
ROLES = {"__init__", "algorithm", "result", "analysis"}  # each method has its own
CLASSES = [thing for name in otmetais.__all__ if inspect.isclass(thing := getattr(otmetais, name))]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                assert node.module.split(".")[0] not in LAYERS[: LAYERS.index(layer)], path


def imported_modules(path):
    """The files of the package that a file imports, in functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [source, *(source / alias.name for alias in node.names)]
            yield from (file for one in candidates if (file := one.with_suffix(".py")).is_file())


def test_no_import_goes_in_a_circle():
    paths = [path for path in ROOT.rglob("*.py") if path.parent.name not in WITH_CIRCLES_OF_TYPES]
    imports = {path: set(imported_modules(path)) for path in paths}
    assert ROOT / "results" / "result.py" in imports[ROOT / "base" / "algorithm.py"]
    graphlib.TopologicalSorter(imports).prepare()  # raises an error that lists the circle


@pytest.mark.parametrize("cls", CLASSES)
def test_public_methods_are_documented_and_examples_run(cls):
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        if not name.startswith("_") and method.__module__.startswith("otmetais"):
            assert inspect.getdoc(method) and "_" not in name, name
    examples = doctest.DocTestParser().get_doctest(
        cls.__doc__, {"otmetais": otmetais, "ot": ot}, cls.__name__, None, 0
    )
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_every_folder_is_a_layer_and_has_its_tests():
    folders = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert folders == set(LAYERS) and all(
        list(Path(__file__).parent.glob(f"{name}/test_*.py")) for name in folders
    )


def test_no_module_lies_loose_and_no_two_share_a_name():
    assert {path.stem for path in ROOT.glob("*.py")} == {"__init__", "__main__"}
    names = [path.stem for path in ROOT.rglob("*.py") if path.stem not in ROLES]
    assert len(names) == len(set(names))


def test_the_development_page_lists_the_layers_in_order():
    page = (Path(__file__).parents[1] / "doc" / "development.rst").read_text()
    assert re.findall(r"^``(\w+)``  ", page, re.MULTILINE) == LAYERS
