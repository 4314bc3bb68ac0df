"""The parts of the validation. Each is a module with ``JOBS``, and ``tables`` of their outcomes."""

from . import (
    aids,
    causes,
    chiron,
    curves,
    derivatives,
    designs,
    engineering,
    evidence,
    intervals,
    lifetimes,
    modes,
    papers,
    peers,
    shell_roof,
    solver_tables,
    speed,
    thesis,
    unseen,
)

_MODULES = (
    unseen,
    aids,
    engineering,
    modes,
    papers,
    peers,
    thesis,
    curves,
    lifetimes,
    designs,
    evidence,
    intervals,
    causes,
    derivatives,
    chiron,
    shell_roof,
    solver_tables,
    speed,
)
PARTS = {module.__name__.removeprefix("validation."): module for module in _MODULES}
