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

_SIMPLE = ("Interval", "LevelSet")
_COMPOSITE = ("DomainComplement", "DomainUnion", "DomainIntersection")


@dataclass(frozen=True)
class Composite:
    """A complement, a union or an intersection of ``parts``. ``kind`` is the name of its OpenTURNS class."""

    kind: str
    parts: list[Any]


def take_apart(domain: ot.Domain) -> Any:
    """Return a domain as an ``ot.Interval``, an ``ot.LevelSet``, or a ``Composite`` of any of the three."""
    _require_supported(kind_of(domain))
    if kind_of(domain) in _SIMPLE:
        return domain.getImplementation()
    objects: Objects = {}

    def label_parts(saved: Objects) -> None:
        objects.update(saved)
        for identity, element in saved.items():
            if element.get("class") in _SIMPLE:
                element.attrib.update(StudyVisible="true", StudyLabel=f"part {identity}")

    study = reloaded(domain, label_parts)

    def linked(element: ElementTree.Element) -> list[ElementTree.Element]:
        return [objects[link.attrib["id"]] for link in element.findall("object")]

    def build(element: ElementTree.Element) -> Any:
        kind = element.attrib["class"]
        _require_supported(kind)
        if kind in _SIMPLE:
            simple = getattr(ot, kind)()
            study.fillObject(element.attrib["StudyLabel"], simple)
            return simple
        # A complement links to its part. A union or an intersection links to a collection of its parts.
        holder = element if kind == "DomainComplement" else linked(element)[0]
        return Composite(kind, [build(part) for part in linked(holder)])

    return build(next(element for element in objects.values() if element.get("StudyLabel") == "whole"))


def _require_supported(kind: str) -> None:
    if kind not in _SIMPLE + _COMPOSITE:
        raise ValueError(
            f"a DomainEvent needs intervals and level sets, or their complements, unions and "
            f"intersections; got a {kind}"
        )
