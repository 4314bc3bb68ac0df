"""Published and engineering reliability problems, as ready events with their reference values.

>>> case = otmetais.usecases.load("roof-truss")
>>> case.probability
0.009358
"""

from ._case import UseCase
from ._engineering import BUILDERS as _ENGINEERING
from ._large import BUILDERS as _LARGE
from ._small import BUILDERS as _SMALL

__all__ = ["UseCase", "load", "names"]

_BUILDERS = {**_SMALL, **_LARGE, **_ENGINEERING}


def names() -> list[str]:
    """Return the names that :func:`load` takes."""
    return list(_BUILDERS)


def load(name: str) -> UseCase:
    """Return a new :class:`UseCase` for the named problem."""
    if name not in _BUILDERS:
        raise ValueError(f"unknown use case {name!r}; the names are {', '.join(_BUILDERS)}")
    return _BUILDERS[name]()
