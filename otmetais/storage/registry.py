"""Translates between the names in the code and the names in pickles, by the tables of ``stored_names``."""

from typing import Any

from .stored_names import CLASSES, FIELDS

# Marks an attribute that bears the stored name of another field, as one that a user has added may.
_OWN_PREFIX = "own "

_STORED_NAMES = {present: stored for stored, present in CLASSES.items()}
REGISTERED: dict[str, type] = {}  # the stored classes of the package, by stored name


def register(cls: type) -> None:
    """Note a stored class of the package. One that the table lacks keeps its own name, and fails a test."""
    REGISTERED[_STORED_NAMES.get(cls.__name__, cls.__name__)] = cls


def stored_name(cls: type) -> str | None:
    """Return the stored name of a class, or None if it is not a stored class of the package."""
    name = _STORED_NAMES.get(cls.__name__, cls.__name__)
    return name if REGISTERED.get(name) is cls else None


def lineage(cls: type) -> list[str]:
    """Return the stored names of a class and of its bases, bases first. A user's class has none itself."""
    names = [stored_name(base) for base in reversed(cls.__mro__)]
    return [name for name in names if name is not None]


def renamed_fields(cls: type) -> dict[str, str]:
    """Return the present attribute of each stored field of a class that has been renamed."""
    renamed: dict[str, str] = {}
    for name in lineage(cls):
        renamed.update(FIELDS.get(name, {}))
    return renamed


def to_stored_fields(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an instance with stored field names in place of attribute names."""
    renamed = renamed_fields(cls)
    field_of = {attribute: field for field, attribute in renamed.items()}
    stored = {}
    for attribute, value in state.items():
        if attribute in field_of:
            stored[field_of[attribute]] = value
        elif attribute in renamed:
            stored[_OWN_PREFIX + attribute] = value
        else:
            stored[attribute] = value
    return stored


def to_attributes(cls: type, stored: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state with attribute names in place of stored field names.

    A user may have added an attribute under a name that the class has taken since. It gets a final "_".
    """
    renamed = renamed_fields(cls)
    state = {}
    for field, value in stored.items():
        if field in renamed:
            state[renamed[field]] = value
        elif field in renamed.values():
            state[field + "_"] = value
        else:
            state[field.removeprefix(_OWN_PREFIX)] = value
    return state


def build(cls: type, state: dict[str, Any]) -> Any:
    """Return an instance with this state, which is keyed by attribute names. No constructor is called."""
    instance: Any = object.__new__(cls)
    instance._set_state(state)
    return instance
