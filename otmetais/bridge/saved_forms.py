"""Reading and editing the XML that OpenTURNS saves for an object, which is its only exact description.

"Study" here means an ``ot.Study``, OpenTURNS' container for saved objects.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openturns as ot

from .printed_forms import may_hold_program

Objects = dict[str, ElementTree.Element]  # the XML element of each saved object, by its id

_SAVED_VERTICES = 50  # a process on a larger mesh is saved on a mesh of this size
_CLASSES_WITH_FORMULAS = (ot.Function, ot.RandomVector, ot.OptimizationProblem, ot.Distribution)


def saved_objects(thing: Any) -> Objects:
    """Return the saved form of an object and of its parts. The object's own element has the label "whole"."""
    with tempfile.TemporaryDirectory() as folder:
        return _objects(_save(thing, Path(folder, "saved.xml")))


def reloaded(thing: Any, edit: Callable[[Objects], None] = lambda objects: None) -> ot.Study:
    """Save an object, let ``edit`` change the XML in place, and return the study that is loaded from it.

    The object has the label "whole" in that study.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved.xml")
        tree = _save(thing, path)
        _mend_programs(tree)
        edit(_objects(tree))
        tree.write(path, encoding="utf-8", xml_declaration=True)
        study = _study(path)
        study.load()
    return study


def exact_state(thing: Any) -> list[Any]:
    """Return a list that is equal for two objects only if they hold the same values, to the last digit."""
    objects = saved_objects(thing)
    # Ids differ between copies, so each is replaced by its position.
    positions = {identity: str(position) for position, identity in enumerate(objects)}
    state = []
    for element in objects.values():
        for part in element.iter():
            attributes = [(name, positions[text] if name == "id" else text) for name, text in part.items()]
            state.append((part.tag, part.text, attributes))
    return state


def with_repaired_formulas(thing: Any) -> Any:
    """Return an unpickled object, with any ``SymbolicFunction`` in program form made to work again."""
    kind = next((kind for kind in _CLASSES_WITH_FORMULAS if isinstance(thing, kind)), None)
    if kind is None or not may_hold_program(kind(thing)):
        return thing
    study = reloaded(kind(thing))
    repaired = kind()
    study.fillObject("whole", repaired)
    return repaired


def importance_distribution(experiment: ot.WeightedExperiment) -> ot.Distribution:
    """Return the importance distribution of an ``ot.ImportanceSamplingExperiment``, given as its interface.

    Passing it through a study is the only way to get the experiment back as its own class.
    """
    study = ot.Study()
    study.add("experiment", experiment)
    implementation = ot.ImportanceSamplingExperiment()
    study.fillObject("experiment", implementation)
    return implementation.getImportanceDistribution()


def conditioning_regression(process: Any) -> ot.GaussianProcessRegressionResult:
    """Return the regression behind a ``ConditionedGaussianProcess``, for which OpenTURNS has no accessor."""
    small = type(process)(process)
    vertices = np.array(process.getMesh().getVertices())
    if len(vertices) > _SAVED_VERTICES:
        # The saved form holds a matrix on the mesh, so a small mesh is saved. Its vertices are random,
        # because OpenTURNS refuses a mesh whose every vertex was observed.
        shape = (_SAVED_VERTICES, vertices.shape[1])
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
    """Rewrite each ``SymbolicFunction`` in program form in a saved tree, so that it can be loaded.

    OpenTURNS loads "var t := …; g := …;" as a plain formula, in which g is then unknown. So each output gets
    a plain formula that declares the outputs, runs the program, and ends with the name of that output.
    """
    objects = _objects(tree)
    for element in objects.values():
        if element.get("class") == "SymbolicEvaluation":
            members = {link.get("member"): objects[link.attrib["id"]] for link in element.findall("object")}
            _mend_program(members)


def _mend_program(members: dict[Any, ElementTree.Element]) -> None:
    """Rewrite the formulas of one ``SymbolicEvaluation``, given its members, if they are a program."""
    formulas = members["formulas_"]
    if len(formulas) != 1:
        return
    program = (formulas[0].text or "").strip()
    outputs = [name.text or "" for name in members["outputVariablesNames_"]]
    declarations = "".join(f"var {name} := 0; " for name in outputs)
    is_mended = program.startswith(declarations)
    if not program or is_mended or not _is_program(program, members, outputs):
        return
    formulas[:] = [ElementTree.Element("string", index=str(i)) for i in range(len(outputs))]
    formulas.set("size", str(len(outputs)))
    for formula, name in zip(formulas, outputs):
        formula.text = f"{declarations}{program.rstrip(';')}; {name}"
        formula.tail = "\n"  # OpenTURNS' reader skips whatever follows an element


def _is_program(text: str, members: dict[Any, ElementTree.Element], outputs: list[str]) -> bool:
    """Return whether the only formula of a ``SymbolicEvaluation`` is a program that assigns its outputs."""
    if len(outputs) > 1:
        return True
    if ":=" not in text:
        return False
    # A plain formula may declare variables too, but it can be parsed without knowing the output's name.
    inputs = [name.text or "" for name in members["inputVariablesNames_"]]
    try:
        ot.SymbolicFunction(inputs, [text])([1.0] * len(inputs))
    except (TypeError, RuntimeError) as error:
        return "parsing" in str(error)
    return False


def _save(thing: Any, path: Path) -> Any:
    """Save an object to a file under the label "whole", and return the parsed XML tree."""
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
