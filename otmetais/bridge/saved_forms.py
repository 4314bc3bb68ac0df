"""OpenTURNS' saved form of an object: the one exact account of what it holds."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openturns as ot

from .printed_forms import may_hold_program

_SAVED_VERTICES = 50
Objects = dict[str, ElementTree.Element]
_HOLD_FORMULAS = ot.Function, ot.RandomVector, ot.OptimizationProblem, ot.Distribution


def saved_objects(thing: Any) -> Objects:
    """By id. That of the thing itself has the label "whole"."""
    with tempfile.TemporaryDirectory() as folder:
        return _objects(_save(thing, Path(folder, "saved.xml")))


def reloaded(thing: Any, edit: Callable[[Objects], None] = lambda objects: None) -> ot.Study:
    """A study that holds the thing as "whole", loaded back from its saved form once that has been edited."""
    with tempfile.TemporaryDirectory() as folder:
        tree = _save(thing, path := Path(folder, "saved.xml"))
        _mend_programs(tree)
        edit(_objects(tree))
        tree.write(path, encoding="utf-8", xml_declaration=True)
        study = _study(path)
        study.load()
    return study


def exact_state(thing: Any) -> list[Any]:
    """Equal for two objects only if they hold the same values, to the last digit."""
    objects = saved_objects(thing)
    numbers = {identity: str(number) for number, identity in enumerate(objects)}
    return [
        (
            part.tag,
            part.text,
            [(name, numbers[text] if name == "id" else text) for name, text in part.items()],
        )
        for element in objects.values()
        for part in element.iter()
    ]


def mended(thing: Any) -> Any:
    """An unpickled OpenTURNS object, with any ``SymbolicFunction`` in program form made to work again."""
    kind = next((kind for kind in _HOLD_FORMULAS if isinstance(thing, kind)), None)
    if kind is None or not may_hold_program(kind(thing)):
        return thing
    reloaded(kind(thing)).fillObject("whole", whole := kind())
    return whole


def importance_distribution(experiment: ot.WeightedExperiment) -> ot.Distribution:
    """A study is the one way to get the experiment back as its own class."""
    study = ot.Study()
    study.add("experiment", experiment)
    study.fillObject("experiment", own := ot.ImportanceSamplingExperiment())
    return own.getImportanceDistribution()


def conditioning_regression(process: Any) -> ot.GaussianProcessRegressionResult:
    """The regression behind a ``ConditionedGaussianProcess``, for which OpenTURNS has no accessor."""
    small = type(process)(process)
    vertices = np.array(process.getMesh().getVertices())
    if len(vertices) > _SAVED_VERTICES:
        # The saved form holds a matrix on the mesh, so a small mesh is saved. Its vertices are random,
        # because OpenTURNS refuses a mesh whose every vertex was observed.
        shape = _SAVED_VERTICES, vertices.shape[1]
        points = np.random.default_rng(0).uniform(vertices.min(axis=0), vertices.max(axis=0), shape)
        small.setMesh(ot.Mesh(points))

    def label_regression(objects: Objects) -> None:
        whole = next(one for one in objects.values() if one.get("StudyLabel") == "whole")
        links = {link.get("member"): link.attrib["id"] for link in whole.findall("object")}
        objects[links["gprResult_"]].attrib.update(StudyLabel="regression", StudyVisible="true")

    regression = ot.GaussianProcessRegressionResult()
    reloaded(ot.Process(small), label_regression).fillObject("regression", regression)
    return regression


def _mend_programs(tree: Any) -> None:
    """OpenTURNS loads "var t := …; g := …;" as a plain formula, which then does not know g.

    So each output gets a plain formula that declares the outputs, runs the program, and gives its own.
    """
    objects = _objects(tree)
    for element in objects.values():
        if element.get("class") != "SymbolicEvaluation":
            continue
        held = {link.get("member"): objects[link.attrib["id"]] for link in element.findall("object")}
        formulas, outputs = held["formulas_"], [name.text or "" for name in held["outputVariablesNames_"]]
        program = (formulas[0].text or "").strip() if len(formulas) == 1 else ""
        declarations = "".join(f"var {name} := 0; " for name in outputs)
        if program and not program.startswith(declarations) and _is_program(program, held, outputs):
            formulas[:] = [ElementTree.Element("string", index=str(i)) for i in range(len(outputs))]
            formulas.set("size", str(len(outputs)))
            for formula, name in zip(formulas, outputs):
                formula.text = f"{declarations}{program.rstrip(';')}; {name}"
                formula.tail = "\n"  # OpenTURNS' reader skips whatever follows an element


def _is_program(text: str, held: dict[Any, ElementTree.Element], outputs: list[str]) -> bool:
    """A plain formula may declare variables too, but it parses by itself."""
    if ":=" not in text or len(outputs) > 1:
        return len(outputs) > 1
    inputs = [name.text or "" for name in held["inputVariablesNames_"]]
    try:
        ot.SymbolicFunction(inputs, [text])([1.0] * len(inputs))
    except (TypeError, RuntimeError) as error:
        return "parsing" in str(error)
    return False


def _save(thing: Any, path: Path) -> Any:
    study = _study(path)
    study.add("whole", thing)
    study.save()
    return ElementTree.parse(path)


def _objects(tree: Any) -> Objects:
    return {element.attrib["id"]: element for element in tree.getroot() if element.tag == "object"}


def _study(path: Path) -> ot.Study:
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(path), 0))
    return study
