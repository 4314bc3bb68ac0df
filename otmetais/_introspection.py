"""Looking inside OpenTURNS' interface classes."""

from typing import Any


def kind_of(interface: Any) -> str:
    """The class name of the implementation, or "" for one that OpenTURNS does not expose to Python."""
    return getattr(interface.getImplementation(), "getClassName", str)()
