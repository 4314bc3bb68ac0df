"""Looking inside a union, an intersection or a complement of domains.

OpenTURNS has no accessor for their parts, and prints only six digits of them. It does save them whole, so
the parts are found in the saved file, given names there, and loaded back.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openturns as ot

from .._introspection import kind_of

_SIMPLE, _COMPOSITE = ("Interval", "LevelSet"), ("DomainComplement", "DomainUnion", "DomainIntersection")


@dataclass(frozen=True)
class Composite:
    kind: str
    parts: list[Any]


def take_apart(domain: ot.Domain) -> Any:
    """An ``ot.Interval``, an ``ot.LevelSet``, or a ``Composite`` of any of the three."""
    if _checked(kind_of(domain)) in _SIMPLE:
        return domain.getImplementation()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "domain.xml")
        study = _study(path)
        study.add("whole", domain)
        study.save()
        tree = ElementTree.parse(path)
        objects = {element.attrib["id"]: element for element in tree.getroot() if element.tag == "object"}
        for identity, element in objects.items():
            if element.get("class") in _SIMPLE:
                element.attrib.update(StudyVisible="true", StudyLabel=f"part {identity}")
        tree.write(path)
        study = _study(path)
        study.load()

    def build(element: ElementTree.Element) -> Any:
        kind = _checked(element.attrib["class"])
        if kind in _SIMPLE:
            study.fillObject(element.attrib["StudyLabel"], part := getattr(ot, kind)())
            return part
        held = element if kind == "DomainComplement" else objects[element.findall("object")[0].attrib["id"]]
        return Composite(kind, [build(objects[link.attrib["id"]]) for link in held.findall("object")])

    return build(next(element for element in objects.values() if element.get("StudyLabel") == "whole"))


def _study(path: Path) -> ot.Study:
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(path), 0))
    return study


def _checked(kind: str) -> str:
    if kind not in _SIMPLE + _COMPOSITE:
        raise ValueError(
            f"a DomainEvent needs intervals and level sets, or their complements, unions and "
            f"intersections; got a {kind}"
        )
    return kind
