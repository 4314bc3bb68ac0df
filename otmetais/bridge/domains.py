"""Looking inside a union, an intersection or a complement of domains.

OpenTURNS has no accessor for their parts, and prints only six digits of them. It does save them whole, so
the parts are found in the saved file, given names there, and loaded back.
"""

from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import openturns as ot

from .printed_forms import kind_of
from .saved_forms import Objects, reloaded

_SIMPLE, _COMPOSITE = ("Interval", "LevelSet"), ("DomainComplement", "DomainUnion", "DomainIntersection")


@dataclass(frozen=True)
class Composite:
    kind: str
    parts: list[Any]


def take_apart(domain: ot.Domain) -> Any:
    """An ``ot.Interval``, an ``ot.LevelSet``, or a ``Composite`` of any of the three."""
    if _checked(kind_of(domain)) in _SIMPLE:
        return domain.getImplementation()
    objects: Objects = {}

    def label_parts(saved: Objects) -> None:
        objects.update(saved)
        for identity, element in saved.items():
            if element.get("class") in _SIMPLE:
                element.attrib.update(StudyVisible="true", StudyLabel=f"part {identity}")

    study = reloaded(domain, label_parts)

    def build(element: ElementTree.Element) -> Any:
        kind = _checked(element.attrib["class"])
        if kind in _SIMPLE:
            study.fillObject(element.attrib["StudyLabel"], part := getattr(ot, kind)())
            return part
        held = element if kind == "DomainComplement" else objects[element.findall("object")[0].attrib["id"]]
        return Composite(kind, [build(objects[link.attrib["id"]]) for link in held.findall("object")])

    return build(next(element for element in objects.values() if element.get("StudyLabel") == "whole"))


def _checked(kind: str) -> str:
    if kind not in _SIMPLE + _COMPOSITE:
        raise ValueError(
            f"a DomainEvent needs intervals and level sets, or their complements, unions and "
            f"intersections; got a {kind}"
        )
    return kind
