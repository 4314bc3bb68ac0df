"""Functions that were pickled by another version of Python.

A lambda, or a function of a script, is pickled as bytecode. Another version loads it without complaint,
and then crashes or returns wrong numbers. Such a function is given a body that refuses to run.
"""

import dis
import gc
import sys
import types
import weakref
from collections.abc import Iterable
from typing import Any

import openturns as ot

FOREIGN_CODE = "was pickled by another version of Python"

_OPENING = {"RESUME", "COPY_FREE_VARS", "MAKE_CELL", "RETURN_GENERATOR", "POP_TOP", "EXTENDED_ARG", "NOP"}
_RESUME = (149, 151, 128)  # what opens a function from Python 3.11 on
_CHECKED: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def disarm_loaded_models() -> None:
    """OpenTURNS unpickles a model's value, gradient and Hessian apart, and gives no access to them."""
    models = [thing for thing in gc.get_objects() if issubclass(type(thing), ot.OpenTURNSPythonFunction)]
    disarm_foreign(model for model in models if id(model) not in _CHECKED)
    _CHECKED.update({id(model): model for model in models})


def disarm_foreign(roots: Iterable[Any]) -> None:
    """Look at every function that the roots hold or refer to, short of those of imported modules."""
    pending, seen = list(roots), set()
    while pending:
        thing = pending.pop()
        if id(thing) in seen or isinstance(thing, types.ModuleType) or _is_imported(thing):
            continue
        seen.add(id(thing))
        if isinstance(thing, types.FunctionType):
            pending += [
                thing.__closure__,
                thing.__defaults__,
                *map(thing.__globals__.get, thing.__code__.co_names),
            ]
            if is_foreign(thing.__code__):
                thing.__code__ = _replacement(thing)
        else:
            pending += gc.get_referents(thing)


def is_foreign(code: types.CodeType) -> bool:
    """Whether this interpreter cannot have compiled it. A pickle does not say which one did."""
    if _overruns(code):
        return True
    names = [dis.opname[opcode] for opcode in code.co_code[::2]]
    if any(name.startswith(("<", "INSTRUMENTED")) for name in names):
        return True
    if sys.version_info < (3, 11):
        return code.co_code[0] in _RESUME
    if "RESUME" not in names or not _OPENING.issuperset(names[: names.index("RESUME")]):
        return True
    return not _has_our_caches(code, names)


def _length(name: str) -> int:
    """That of an instruction with its cache slots, whose number differs between versions."""
    table: Any = getattr(dis, "_inline_cache_entries", {})  # by opcode, and from Python 3.13 by name
    return 1 + (table.get(name, 0) if isinstance(table, dict) else table[dis.opmap.get(name, 0)])


def _overruns(code: types.CodeType) -> bool:
    """Reading ``co_code`` clears cache slots, even past the end of foreign code. The raw bytes are safe."""
    opcodes, start = getattr(code, "_co_code_adaptive", b"")[::2], 0
    while start < len(opcodes):
        name = dis.opname[getattr(dis, "_deoptop", int)(opcodes[start])]
        if name.startswith("INSTRUMENTED"):  # it is being traced, so it has run here
            return False
        start += _length(name)
    return start > len(opcodes)


def _has_our_caches(code: types.CodeType, names: list[str]) -> bool:
    """An instruction and its cache slots have one place in the source."""
    if not hasattr(dis, "_inline_cache_entries"):
        return True
    positions, start = list(code.co_positions()), 0  # type: ignore[attr-defined, unused-ignore]
    while start < len(names):
        end = start + _length(names[start])
        if names[start] == "CACHE" or len(set(positions[start:end])) != 1:
            return False
        start = end
    return start == len(positions)


def _replacement(function: types.FunctionType) -> types.CodeType:
    """OpenTURNS wraps a ``func_sample`` in closures of its own, whose code is at hand."""
    old, outer = function.__code__, getattr(ot.func, function.__qualname__.partition(".")[0], None)
    if old.co_filename.replace("\\", "/").endswith("openturns/func.py") and isinstance(
        outer, types.FunctionType
    ):
        for code in outer.__code__.co_consts:
            if isinstance(code, types.CodeType) and (code.co_name, code.co_freevars) == (
                old.co_name,
                old.co_freevars,
            ):
                return code
    return _refuse.__code__.replace(co_freevars=old.co_freevars)


def _is_imported(thing: Any) -> bool:
    if not isinstance(thing, (type, types.FunctionType)):
        return False
    return getattr(sys.modules.get(thing.__module__), thing.__name__, None) is thing


def _refuse(*arguments: Any, **keywords: Any) -> None:
    # This body runs among the globals of the function that it replaces, so it spells FOREIGN_CODE out.
    raise RuntimeError(
        "this function was pickled by another version of Python, and cannot run under this one. The stored "
        "figures stand. To run the model, build the event again, or define the model in a module."
    )
